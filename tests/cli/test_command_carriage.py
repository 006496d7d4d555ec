"""`--tests` and `--states carriage`, from the command to the report."""

from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import pals_pyro as pals
from pals_pyro import _budgets as budgets
from pals_pyro._cli.app import run
from pals_pyro._engines.paths import gibbs

pytestmark = pytest.mark.slow
FILES = "in/people.csv --stays in/stays.csv --tests in/tests.csv"


@pytest.fixture(autouse=True)
def files(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr(budgets, "GIBBS_DRAWS", (20, 1, 20))
    monkeypatch.setattr(budgets, "PATH_SWEEPS", 40)
    monkeypatch.setitem(gibbs.fit.__kwdefaults__, "warmup", 10)
    size = "--people 200 --periods 50 --contacts 5"
    assert run(f"simulate --states carriage {size} --out in".split()) == 0


def test_the_command_gives_what_python_does(capsys):
    tests = pd.read_csv("in/tests.csv")
    tests.assign(site=np.where(tests.index % 2, "nose", "groin")).rename(columns={"time": "taken"}).to_csv(
        "in/tests.csv", index=False
    )
    flags = "--column time=taken --column kind=site --states carriage --sensitivity nose=0.7 --duration 40 --out run"
    assert run(f"fit {FILES} {flags}".split()) == 0
    assert "70% (as given) for 'nose'" in " ".join(capsys.readouterr().out.split())

    data = pals.ContactData.from_tables(
        "in/people.csv",
        stays="in/stays.csv",
        tests="in/tests.csv",
        test_columns={"time": "taken", "kind": "site"},
    )
    with pytest.warns(pals.ConvergenceWarning):
        fit = pals.PALS("any", states="carriage", sensitivity={"nose": 0.7}, duration=40).fit(data)
    for name, expected in (("transmission", fit.transmission()), ("timeline", fit.timeline(data))):
        np.testing.assert_allclose(pd.read_csv(f"run/{name}.csv")[expected.columns], expected, rtol=1e-5)
    people = pd.read_csv("run/people.csv")
    np.testing.assert_allclose(
        (people["p_imported"] + people["p_acquired"]).fillna(0), people["positive_tests"] > 0, atol=1e-5
    )
    page, now = (
        " ".join(Path("run/report.html").read_text(encoding="utf-8").split()),
        fit.isolation_benefit(data),
    )
    assert "Plot: Who carried when, in Ward" in page and "Likely spreaders" not in page
    likeliest = now[now["last_result"] != "positive"].nlargest(1, "p_spreader").iloc[0]
    assert (
        f"<tr><td><bdi>{likeliest['id']}<"
        in page.partition('id="unknown-table"')[2].partition("<tbody>")[2][:40]
    )
    assert f'Brought it in</bdi></td><td class="number"><bdi>{people["p_imported"].sum():.1f}<' in page

    assert run(f"predict run {FILES} --after 2024-02-01 --periods 3 --out next.csv".split()) == 0
    scores = pd.read_csv("next.csv")
    np.testing.assert_allclose(scores["p_infection"], fit.forecast(data, "2024-02-01", 3), rtol=1e-5)
    assert len(scores) == 24 and scores["p_spreader"].between(0, 1).all()


def test_compare_and_evaluate_take_the_same_flags(capsys):
    assert run(f"compare {FILES} --states carriage --out comparison".split()) == 0
    assert run(f"evaluate {FILES} --states carriage --resamples 10 --out scores".split()) == 0
    printed = capsys.readouterr().out
    assert "SVI with markov_chains reaches CAVI's ELBO" in printed and "Last result" in printed


@pytest.mark.parametrize(
    ("command", "message"),
    [
        (f"fit {FILES} --out run", "--states carriage"),
        (f"fit {FILES} --states carriage --method nuts --out run", "Use method='gibbs'"),
        (f"fit {FILES} --states carriage --sensitivity high --out run", "nose=0.7"),
        ("simulate --states carriage --tested 0.2 --out more", "Leave out tested"),
    ],
)
def test_a_wrong_command_names_its_remedy(command, message, capsys):
    assert run(command.split()) != 0
    assert message in " ".join(capsys.readouterr().err.split()) and not Path("run").exists()
