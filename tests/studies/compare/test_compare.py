"""`compare` reports what the engines give when called one by one."""

import numpy as np
import pandas as pd
import pytest
from cases import brute_force, small_case
from sklearn.metrics import log_loss

import pals_pyro as pals
from pals_pyro._cli.app import run
from pals_pyro._studies.compare.result import FILES
from pals_pyro.guides import MeanField

pytestmark = pytest.mark.slow

MODEL = pals.PALS(spreader_scale=1.0, susceptibility_scale=1.0)


class Hasty(MeanField):
    steps = 8


@pytest.fixture(scope="module")
def case():
    return small_case(0, people=40)


@pytest.fixture(scope="module")
def result(case):
    return pals.compare(
        *case, model=MODEL, guides={"mean_field": "mean_field", "<b>mine": Hasty}, learn=False
    )


def test_the_table_measures_against_brute_force(case, result):
    phi, pi, evidence, _ = brute_force(*case, MODEL)
    untested = np.isnan(case[0].observed_spreader[case[0].contacts.indices])
    cavi = MODEL.infer(*case, "cavi", expectation="exact")
    assert list(result.table.index) == ["exact", "cavi_taylor", "cavi_exact", "mean_field", "<b>mine"]
    for name, posterior in result.posteriors.items():
        row = result.table.loc[name]
        assert row["kl"] == pytest.approx(evidence - posterior.objective, abs=1e-9)
        assert row["phi_mean"] == pytest.approx(
            np.abs(posterior.contact_spreader - phi)[untested].mean(), abs=1e-9
        )
        assert row["pi_max"] == pytest.approx(np.abs(posterior.exposed - pi).max(), abs=1e-9)
        assert row["pi_mean_vs_cavi"] == pytest.approx(np.abs(posterior.exposed - cavi.exposed).mean())
        assert (row["elbo_error"] > 0) == (name in ("mean_field", "<b>mine"))


def test_the_verdict_separates_the_three_errors(result):
    errors, table = result.errors, result.table
    assert errors["pi_mean"].to_dict() == {
        "mean field": table["pi_mean"]["cavi_exact"],
        "Taylor": table["pi_mean_vs_cavi"]["cavi_taylor"],
        "optimisation noise": table["pi_mean_vs_cavi"]["mean_field"],
    }
    for words in ("updates are right", "largest of these errors is mean field", "did not converge: <b>mine"):
        assert words in result.verdict
    assert "<b>mine" not in result._repr_html_() and "&lt;b&gt;mine" in result._repr_html_()


def test_amortisation_is_a_fourth_error(case):
    result = pals.compare(*case, model=MODEL, guides=["natural", "amortised"], learn=False)
    elbo = result.table["elbo"]
    assert result.errors["nats"]["amortisation"] == pytest.approx(
        elbo["natural"] - elbo["amortised"], abs=1e-8
    )
    assert elbo["amortised"] < elbo["natural"] and "A network in place" in result.verdict


def test_the_plots_draw_the_ceiling_and_the_marginals(result):
    elbo, _, _, pi = result.figure().axes
    assert elbo.lines[0].get_ydata()[0] == result.table["elbo"]["exact"]
    drawn = {line.get_label(): line.get_ydata() for line in pi.lines}
    assert sorted(drawn["cavi_taylor"]) == sorted(result.posteriors["cavi_taylor"].exposed)


def test_learnt_weights_are_scored_on_whole_held_out_groups(monkeypatch):
    data, groups, seen = pals.simulate(200, contacts=3).data, np.arange(200) // 5, []
    fit = pals.PALS.fit
    monkeypatch.setattr(
        pals.PALS, "fit", lambda self, data, *a, **k: seen.append(data) or fit(self, data, *a, **k)
    )
    result = pals.compare(data, model=MODEL, guides=[], group=groups)
    train = seen[-1]
    held_out = np.isnan(train.outcome)
    assert 40 <= held_out.sum() <= 60 and not set(groups[held_out]) & set(groups[~held_out])
    own = MODEL.fit(train, "cavi")
    expected = log_loss(data.outcome[held_out], own.predict_infection(data)[held_out])
    assert result.learnt["log_loss"]["cavi_taylor"] == pytest.approx(expected)
    np.testing.assert_allclose(result.weights["cavi_taylor"], own.summary()["estimate"])


def test_a_guide_that_can_not_take_a_hub_is_left_out_with_its_reason():
    contacts = np.zeros((4, 600))
    contacts[0] = contacts[1:, :3] = 1
    data = pals.ContactData.from_arrays(
        np.eye(4)[:, :2], contacts, [0, 1, 1, 0], np.linspace(0, 1, 600)[:, None]
    )
    result = pals.compare(data, model=MODEL, guides=["structured"], learn=False)
    assert "structured" not in result.table.index and "structured was left out. Someone has 600" in str(
        result.notes
    )


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"model": pals.PALS("any")}, "can't take 'any'"),
        ({"model": "beta"}, "must be a pals.PALS"),
        ({"guides": ["auto", "auto"]}, "Two engines"),
        ({"guides": ["auto_normal"]}, "over the weights"),
        ({"guides": "meanfield"}, "Did you mean"),
        ({"guides": [lambda inputs: None]}, "nothing to learn"),
        ({"group": "ward", "learn": False}, "learn=False"),
    ],
)
def test_mistakes_are_named(case, options, message):
    with pytest.raises(pals.PalsError, match=message):
        pals.compare(case[0], **options)


def test_simulate_and_compare_from_the_command_line(tmp_path, capsys):
    assert run(["simulate", "--people", 120, "--tested", 0.2, "--seed", 3, "--out", tmp_path]) == 0
    truth = pals.simulate(120, tested=0.2, seed=3)
    assert pd.read_csv(tmp_path / "true_people.csv")["exposed"].tolist() == truth.exposed.tolist()
    tables = [tmp_path / "people.csv", tmp_path / "contacts.csv", "--outcome", "infected"]
    assert (
        run(["compare", *tables, "--observed-spreader", "test", "--guides", "", "--out", tmp_path / "out"])
        == 0
    )
    assert "Verdict" in capsys.readouterr().out and all((tmp_path / "out" / name).is_file() for name in FILES)
    evidence = pd.read_csv(tmp_path / "out" / "table.csv", index_col="engine")["elbo"]["exact"]
    assert evidence == pytest.approx(pals.PALS().fit(truth.data).posterior(truth.data).objective)


@pytest.mark.long
def test_the_demo_beats_the_regression_with_every_engine(capsys):
    assert run(["demo"]) == 0
    printed = capsys.readouterr()
    scores = [
        float(line[32:46]) for line in printed.out.splitlines() if line.startswith(("Logistic", "PALS"))
    ]
    assert len(scores) == 5 and min(scores[1:]) > scores[0] + 0.1 and "WARNING" not in printed.err
