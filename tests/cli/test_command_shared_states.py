"""`--states per_person`, `--sensitivity` and several tests, from the command to the report."""

import numpy as np
import pandas as pd
import pytest

import pals_pyro as pals
from pals_pyro import _budgets as budgets
from pals_pyro._cli.app import run

pytestmark = pytest.mark.slow
FLAGS = ["--states", "per_person", "--sensitivity", "0.8", "--specificity", "0.97", "--exposure", "any"]
MODEL = pals.PALS("any", states="per_person", sensitivity=0.8, specificity=0.97)
WEIGHTS = pals.Weights(-2.3, [0.3], -3, [0], 5, {"transmission": 0.7})


@pytest.fixture
def files(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr(budgets, "STATE_DRAWS", (3, 3, 0))
    pals.simulate(400, weights=WEIGHTS, model=MODEL, tested=0.1).save("in")
    people = pd.read_csv("in/people.csv")
    people.assign(retest=people["test"].where(people.index % 2 == 0)).to_csv("in/people.csv", index=False)
    return ["in/people.csv", "in/contacts.csv"]


def page():
    with open("run/report.html", encoding="utf-8") as stream:
        return " ".join(stream.read().split())


def test_the_command_gives_what_python_does(files, capsys):
    assert (
        run(
            [
                "fit",
                *files,
                "--outcome",
                "infected",
                "--observed-spreader",
                "test,retest",
                *FLAGS,
                "--out",
                "run",
            ]
        )
        == 0
    )
    data = pals.ContactData.from_tables(*files, "infected", observed_spreader=["test", "retest"])
    fit = MODEL.fit(data)
    np.testing.assert_allclose(
        pd.read_csv("run/people.csv")["p_spreader"], fit.posterior(data).spreader, atol=1e-5
    )
    assert (
        "fitted by belief propagation" in page() and "sensitivity of 0.8" in page() and "Do not" not in page()
    )

    pd.read_csv(files[0]).drop(columns="retest").to_csv(files[0], index=False)
    assert run(["predict", "run", *files, "--out", "risk.csv"]) == 0
    once = pals.ContactData.from_tables(*files, observed_spreader="test", features=["x0"])
    np.testing.assert_allclose(pd.read_csv("risk.csv")["p_infection"], fit.predict_infection(once), atol=1e-5)
    assert "no column 'retest', so only the other tests count" in capsys.readouterr().out


def test_a_per_contact_report_points_here(files, capsys):
    assert (
        run(["fit", *files, "--outcome", "infected", "--features", "x0", "--exposure", "any", "--out", "run"])
        == 0
    )
    said = " ".join("".join(capsys.readouterr()).split())
    assert page().count("Do not rely on") == 3 and said.count("--states per_person") == 1


@pytest.mark.usefixtures("trusted_laplace")
def test_a_line_list_goes_through_fit_predict_and_evaluate(files):
    weights = pals.Weights(-3, [0.3], -7, [0], 5, {"transmission": 0.4})
    pals.simulate(200, weights=weights, model=MODEL, periods=15, tested=0.1).save("timed")
    data = [
        "timed/people.csv",
        "--share",
        "household,workplace",
        "--onset",
        "onset",
        "--entry",
        "entry",
        "--exit",
        "exit",
    ]
    assert run(["fit", *data, "--observed-spreader", "test", *FLAGS, "--out", "run"]) == 0
    assert "in every period before any onset" in page()
    np.testing.assert_allclose(pd.read_csv("run/sources.csv").groupby("case")["p_source"].sum(), 1, atol=1e-4)
    assert run(["predict", "run", "timed/people.csv", "--after", "10", "--out", "risk.csv"]) == 0
    assert pd.read_csv("risk.csv")["p_infection"].between(0, 1).all()
    assert run(["evaluate", *data, *FLAGS, "--split", "8", "--resamples", "20"]) == 0
