"""`evaluate` on data with onsets."""

import numpy as np
import pandas as pd
import pytest
from scipy.integrate import dblquad
from scipy.special import log_expit
from sklearn.linear_model import LogisticRegression
from sklearn.metrics import log_loss

import pals_pyro as pals
from pals_pyro._design.profile import Profile
from pals_pyro._design.standardiser import Standardiser
from pals_pyro._likelihood.kernels.logistic import regress
from pals_pyro._studies.evaluate.period_baselines import PeriodBaselines

MODEL = pals.PALS("any", spreader_scale=1, susceptibility_scale=0.3, trend_scale=0.3)
PALS, RECENT, NO_NETWORK = (
    ("PALS", "NoObs"),
    ("Exposure + susceptibility", "Recent cases"),
    ("Susceptibility only", "NoNet"),
)


@pytest.fixture(scope="module")
def people(tmp_path_factory):
    folder = tmp_path_factory.mktemp("outbreak")
    weights = pals.Weights(-6, [0], -5.5, [0.5], 5, case={"profile_mean": 3}, trend={0: 0, 20: 0.5})
    pals.simulate(300, contacts=3, weights=weights, periods=20).save(folder)
    return pd.read_csv(folder / "people.csv")


def read(people, **options):
    return pals.ContactData.from_tables(
        people, share="household", onset="onset", entry="entry", exit="exit", features="x0", **options
    )


def outcomes(people, index):
    return people["onset"][index.get_level_values("id")].to_numpy() == index.get_level_values("period")


def test_held_out_groups(people):
    result = pals.evaluate(read(people), model=MODEL, group="household", folds=2, resamples=200)
    index = result.predictions.index
    assert len(index) == people["onset"].fillna(20).sum() and index.is_unique
    fold = result.fold.groupby("id").first()
    assert (fold.groupby(people["household"]).nunique() == 1).all()
    losses = {row: log_loss(outcomes(people, index), result.predictions[row]) for row in result.predictions}
    assert result.table["log_loss"].to_dict() == pytest.approx(losses)
    gain = result.differences().loc[PALS]
    assert gain["gain"] == pytest.approx(len(index) * (losses[NO_NETWORK] - losses[PALS]))
    assert 0 < gain["gain_low"] < gain["gain"] < gain["gain_high"] and "Gain, nats" in str(result)
    assert result.differences().loc[RECENT, "gain_low"] > 0

    fit = MODEL.fit(read(people[fold != 1]))
    for t in (4, 13):
        expected = fit.forecast(read(people[fold == 1]), t - 1, 1)
        np.testing.assert_allclose(
            result.predictions[PALS].xs(t, level="period")[expected.index], expected, rtol=1e-3
        )


def test_a_forecast_reads_nothing_from_its_own_period_or_later(people):
    later = people["onset"].fillna(99) >= 15
    changed = people.assign(
        onset=people["onset"].where(~later, np.where(people.index % 3, np.nan, 15 + people.index % 6))
    )
    one, other = (
        pals.evaluate(read(each), model=MODEL, split=12, resamples=5).predictions
        for each in (people, changed)
    )
    assert one.index.get_level_values("period").min() == 12
    pd.testing.assert_frame_equal(one.query("period <= 15"), other.query("period <= 15"), rtol=1e-6)

    fit = MODEL.fit(read(people.assign(exit=11, onset=people["onset"].where(people["onset"] <= 11))))
    np.testing.assert_allclose(one[PALS].xs(14, level="period"), fit.forecast(read(people), 13, 1), rtol=1e-3)


@pytest.mark.filterwarnings("ignore:Only .* held-out cases|Too few groups")
def test_dates_tests_and_a_study_in_which_everyone_fell_ill(people):
    ill = (
        people.dropna()
        .head(40)
        .assign(test=lambda rows: np.where(rows.index % 4, np.nan, rows.index % 8 // 4))
    )
    ill = ill.assign(
        **{
            name: pd.Timestamp("2024-03-01") + pd.to_timedelta(ill[name], "D")
            for name in ("onset", "entry", "exit")
        }
    )
    data = read(ill, observed_spreader="test")
    by_date = pals.evaluate(data, model=MODEL, split="2024-03-10", resamples=5)
    assert by_date.predictions.index.get_level_values("period").min() == pd.Timestamp("2024-03-10")
    assert [name for _, name in by_date.table.index] == [
        "NoNet",
        "Recent cases",
        "All but tests",
        "All inputs",
        "NoObs",
        "PartObs",
    ]
    assert np.isfinite(pals.evaluate(read(ill), folds=2, resamples=5).table["log_loss"]).all()


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"split": "2024-01-01"}, "split must be a number such as 30"),
        ({"split": 50}, r"0 periods at risk.*from 50.*another split date"),
        ({"date": "entry"}, "Leave out date and outcome_date"),
        ({"group": "entry"}, "5 folds need as many groups, but there are 1"),
        ({"method": "cavi"}, "can't take data with onsets"),
    ],
)
def test_refusals(people, options, message):
    with pytest.raises(pals.PalsError, match=message):
        pals.evaluate(read(people), **options)


def test_the_baselines_count_the_recently_ill_and_follow_the_trend(people):
    data = read(people)
    design = Standardiser.learn(data, MODEL).design(data)
    rows = design.rows
    baselines = PeriodBaselines(design, np.ones(len(rows.person), bool), Profile(None))
    window = np.flatnonzero(baselines._window).max()
    onsets = people.groupby("household")["onset"].agg(list)[people["household"]].tolist()
    counts = [
        sum(t - window <= onset < t for onset in onsets[i])
        for i, t in zip(rows.person, rows.period, strict=True)
    ]
    assert 3 <= window <= 7
    np.testing.assert_allclose(baselines._recent[:, 1], np.log1p(counts), atol=1e-9)
    by_period = (
        pd.DataFrame({"risk": baselines.no_network.risk, "outcome": rows.outcome})
        .groupby(rows.period // 5)
        .mean()
    )
    assert by_period.corr().to_numpy()[0, 1] > 0.8


def test_the_regression_and_its_evidence():
    rng = np.random.default_rng(0)
    x = rng.normal(size=400)
    y, columns = 1.0 * (rng.logistic(size=400) < x - 1), np.column_stack([np.ones(400), x])

    def evidence(precision, mode):
        def density(slope, intercept):
            log_likelihood = log_expit((2 * y - 1) * (intercept + slope * x)).sum()
            return np.sqrt(precision) * np.exp(210 + log_likelihood - precision * slope**2 / 2)

        return np.log(
            dblquad(density, mode[0] - 1, mode[0] + 1, mode[1] - 1, mode[1] + 1, epsabs=0, epsrel=1e-4)[0]
        )

    weak, strong = (regress(y, columns, np.array([0, precision])) for precision in (1.0, 30.0))
    referee = LogisticRegression(tol=1e-10).fit(x[:, None], y)
    np.testing.assert_allclose(weak.weights, [referee.intercept_[0], referee.coef_[0, 0]], atol=1e-5)
    expected = evidence(1.0, weak.weights) - evidence(30.0, strong.weights)
    assert weak.log_evidence - strong.log_evidence == pytest.approx(expected, abs=0.02)


@pytest.mark.filterwarnings("ignore:Only .* held-out cases")
def test_a_handful_of_cases_does_not_throw_the_baselines(people):
    few = people.head(120).assign(onset=[3, 4, 19] + [np.nan] * 117, household=range(120))
    with pytest.warns(pals.PalsWarning, match="no contact|Nobody with an outcome"):
        assert pals.evaluate(read(few), folds=2, resamples=5).differences()["gain"].abs().max() < 3
