"""`evaluate` from end to end, on data that would flatter or mislead a careless comparison."""

from statistics import NormalDist

import numpy as np
import pandas as pd
import pytest
from scipy import sparse
from scipy.special import expit

import pals_pyro as pals

QUICK = pals.PALS(spreader_scale=1.0, susceptibility_scale=1.0)
NO_NETWORK = ("Susceptibility only", "NoNet")
pytestmark = pytest.mark.filterwarnings("ignore:Nobody with an outcome has a contact")


def strangers(features, outcome):
    """People with no contacts, for whom `evaluate` trains the fewest models."""
    return pals.ContactData.from_arrays(
        features, sparse.csr_array((len(outcome), 1)), outcome, np.zeros((1, 1))
    )


def homes_of_twins(homes, features, seed):
    """Everyone in a home of six has the same features and outcome. Only the first feature bears on risk."""
    rng, home = np.random.default_rng(seed), np.repeat(np.arange(homes), 6)
    x = rng.normal(size=(homes, features))
    return strangers(x[home], (rng.random(homes) < expit(x[:, 0]))[home]), home


@pytest.mark.slow
def test_baselines_are_not_rewarded_for_remembering_a_group():
    data, home = homes_of_twins(60, 30, seed=0)
    loss = pals.evaluate(data, model=QUICK, group=home, folds=2, resamples=2).table["log_loss"]
    # Tuned on folds that split homes, they overfit, and lose up to 3 nats a person.
    assert len(loss) == 5 and loss.drop("PALS", level="section").max() < 0.8


def test_intervals_are_95_percent_ones_for_the_groups():
    data, home = homes_of_twins(300, 1, seed=0)
    result = pals.evaluate(data, model=QUICK, group=home, folds=2, resamples=4_000)
    risks = result.predictions[::6]
    losses = -np.log(risks.where(np.outer(data.outcome[::6] == 1, np.ones(risks.shape[1], bool)), 1 - risks))
    z, other = NormalDist().inv_cdf(0.975), ("PALS", "NoObs")
    for found, values in (
        (result.table.loc[other], losses[other]),
        (result.differences().loc[other], losses[other] - losses[NO_NETWORK]),
    ):
        assert found["log_loss_low"] < values.mean() < found["log_loss_high"]
        assert found["log_loss_high"] - found["log_loss_low"] == pytest.approx(2 * z * values.sem(), rel=0.05)

    # DeLong's variance of the AUC, from one person a home.
    y, variance, pairs = data.outcome[::6] == 1, 0.0, 0
    for fold in (result.fold[::6] == k for k in (1, 2)):
        wins = np.greater.outer(risks[other][fold & y].to_numpy(), risks[other][fold & ~y].to_numpy())
        variance += wins.size**2 * sum(wins.mean(axis).var(ddof=1) / wins.shape[1 - axis] for axis in (0, 1))
        pairs += wins.size
    found = result.table.loc[other]
    assert found["auc_high"] - found["auc_low"] == pytest.approx(2 * z * np.sqrt(variance) / pairs, rel=0.05)


@pytest.mark.slow
def test_wards_that_differ_in_rate_leave_noise_at_an_auc_of_a_half():
    ward = np.repeat(np.arange(4), 500)
    outcome = np.tile(np.arange(500), 4) < np.array([40, 80, 160, 240])[ward]
    data = strangers(np.random.default_rng(0).normal(size=(2_000, 2)), outcome)
    with pytest.warns(pals.PalsWarning, match="Too few groups for the bootstrap: 4 held out") as caught:
        result = pals.evaluate(data, model=QUICK, group=ward, folds=4, resamples=2)
    assert np.abs(result.table["auc"] - 0.5).max() < 0.05  # three standard errors; across folds it is 0.3
    assert str(caught[-1].message) in str(result)


@pytest.mark.parametrize(
    ("group", "doubt"),
    [
        (np.arange(200) % 20, None),
        (np.arange(200) % 19, "19 held out. "),
        (np.where(np.arange(200) < 100, -1 - np.arange(200) % 2, np.arange(200)), "102 held out, so unequal"),
    ],
)
@pytest.mark.filterwarnings("ignore:Too few groups")
def test_too_few_groups_are_counted_by_their_worth(group, doubt):
    data = strangers(np.zeros((200, 0)), np.arange(200) % 3 == 0)
    notes = pals.evaluate(data, model=QUICK, group=group, folds=2, resamples=2).notes
    assert [doubt in note for note in notes if "Too few groups" in note] == ([True] if doubt else [])


@pytest.mark.filterwarnings("ignore:Too few groups")
def test_folds_with_one_outcome_have_a_log_loss_but_no_auc():
    group = np.arange(120) % 4
    with pytest.warns(pals.PalsWarning, match="no AUC or TPR"):
        table = pals.evaluate(
            strangers(np.zeros((120, 0)), group < 2), model=QUICK, group=group, folds=4
        ).table
    assert table.filter(like="auc").isna().all(axis=None) and table.filter(like="loss").notna().all(axis=None)


def ward_round(predicted, diagnosed):
    """Forty people to train on and forty to predict. The non-cases met one auxiliary case."""
    people = pd.DataFrame({"id": range(81), "ill": [1, *[0, 1] * 40], "index": [1, *[0] * 80]})
    people["at"] = [None, *["2024-01-01"] * 40, *[predicted] * 40]
    people["known"] = [diagnosed, *["2024-01-02"] * 40, *["2024-02-01"] * 40]
    contacts = pd.DataFrame({"source": 0, "target": range(1, 81, 2)})
    return people, contacts


@pytest.mark.slow
@pytest.mark.parametrize("as_text", [True, False])
@pytest.mark.parametrize(
    ("predicted", "diagnosed", "seen"),
    [
        ("2024-01-10 08:00", "2024-01-10 23:00", False),
        ("2024-01-10 08:00", "2024-01-10 08:01", False),
        ("2024-01-10 08:00", "2024-01-10 07:59", True),
        ("2024-01-10 08:00", "2024-01-10", False),
        ("2024-01-10 08:00", "2024-01-09", True),
        ("2024-01-10", "2024-01-10 07:00", False),
        ("2024-01-10", "2024-01-09 23:00", True),
        ("2024-01-10", "2024-01-10", True),
        ("2024-01-10", "2024-01-11", False),
    ],
)
def test_a_diagnosis_informs_only_later_predictions(predicted, diagnosed, seen, as_text):
    people, contacts = ward_round(predicted, diagnosed)
    data = pals.ContactData.from_tables(people, contacts, "ill", auxiliary="index", features=[])
    dates = [
        people[name] if as_text else pd.to_datetime(people[name], format="ISO8601")
        for name in ("at", "known")
    ]
    result = pals.evaluate(
        data,
        model=QUICK,
        split="2024-01-05",
        date=dates[0].to_numpy(),
        outcome_date=dates[1].to_numpy(),
        resamples=2,
    )
    assert result.table["auc"]["Exposure only", "NbrInf"] == (0.0 if seen else 0.5)


@pytest.mark.parametrize(
    ("known", "trained"), [("2024-01-05 11:00", 40), ("2024-01-05 13:00", 38), ("2024-01-05", 38)]
)
def test_a_split_keeps_its_time_of_day(known, trained):
    people, contacts = ward_round("2024-01-06", "2024-01-01")
    people.loc[[1, 2], "known"] = known
    data = pals.ContactData.from_tables(people, contacts, "ill", auxiliary="index", features=[])
    result = pals.evaluate(
        data, model=QUICK, split="2024-01-05 12:00", date="at", outcome_date="known", resamples=2
    )
    assert f"Trained on {trained} people ({trained // 2} cases) before 2024-01-05T12:00:00" in result.notes[0]
