"""What was read comes first, and warnings about it outlive the terminal."""

import html
import zipfile
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import pals_pyro as pals
from benchmarks.line_lists import ward_stays
from pals_pyro._cli.app import run

LINE_LIST = """id,site,home,age,onset,entry,exit
a,N,1,30,2024-03-01,2024-03-01,2024-03-15
b,N,1,41,2024-03-04,2024-03-01,2024-03-15
c,N,1,52,,2024-03-01,2024-03-15
d,S,1,23,2024-03-06,2024-03-02,2024-03-11
e,S,1,34,unknown,2024-03-02,2024-03-11
f,S,2,45,,2024-03-11,2024-03-11
g,S,2,56,,2024-03-02,2024-03-11
"""
FIT = "fit people.csv --share site+home --onset onset --entry entry --exit exit --features age"
# Counted by hand: b is at risk for 3 days, c for 14, d for 4 and g for 9.
OVERVIEW = [
    "Read 7 people, with 4 cases.",
    "Time: 2024-03-01 to 2024-03-15, in 14 periods of 1 day. Onsets run from 2024-03-01 to 2024-03-06, to the day.",
    "Contacts: 3 groups by 'site+home', of 2 to 3 people (median 2).",
    "Cases: 2 among the 4 people that a fit learns from, in 30 person-periods at risk.",
    "Set aside: 1 ill with no known onset; 1 already ill on entry, who can still infect others; "
    "1 with no period at risk.",
]


@pytest.fixture(autouse=True)
def folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "people.csv").write_text(LINE_LIST)


def test_a_dry_run_shows_what_was_read_and_writes_nothing(capsys, tmp_path):
    assert run(f"{FIT} --dry-run --out run".split()) == run(f"{FIT} --dry-run".split()) == 0
    printed = capsys.readouterr()
    assert printed.out.splitlines()[:5] == OVERVIEW and "Weights" not in printed.out
    assert (printed.out + printed.err).count("row 6: 1 case with no onset") == 2  # once in each run
    assert [path.name for path in tmp_path.iterdir()] == ["people.csv"]
    assert run(FIT.split()) == 2 and "--dry-run" in capsys.readouterr().err


def test_a_warning_that_explains_a_refusal_is_shown(capsys):
    Path("people.csv").write_text(LINE_LIST.replace("30,2024-03-01", "30,#REF!").replace("2024-03-15", "x"))
    assert run(f"{FIT} --dry-run".split()) == 1
    assert "spreadsheet errors" in capsys.readouterr().err


@pytest.mark.usefixtures("trusted_laplace")
def test_warnings_reach_the_report_and_the_saved_fit(capsys):
    assert run(f"{FIT} --out run".split()) == 0
    printed, fit = capsys.readouterr(), pals.load("run")
    (warning,) = [note for note in fit.notes if "row 6: 1 case with no onset ('unknown')" in note]
    assert (printed.out + printed.err).count(
        warning
    ) == 1 and "Reading the data gave 1 warning" in printed.out
    page = html.unescape(Path("run/report.html").read_text(encoding="utf-8"))
    assert page.count(warning) == 1 and all(line in page for line in OVERVIEW)
    fit.save("shared.pals", include_data=False)
    with zipfile.ZipFile("shared.pals") as saved:
        assert b"row 6" not in saved.read("fit.json") and b"gave warnings" in saved.read("fit.json")


@pytest.mark.filterwarnings("ignore")
def test_the_notes_keep_a_warning_that_the_user_has_silenced():
    data = pals.ContactData.from_tables(
        "people.csv", share="site+home", onset="onset", entry="entry", exit="exit"
    )
    assert str(data).splitlines() == OVERVIEW and "1 case with no onset" in data.notes[-1]


@pytest.mark.usefixtures("trusted_laplace")
def test_a_fit_remembers_the_names_of_the_stays_columns_and_predict_takes_others():
    study = ward_stays(np.random.default_rng(0), 80)
    study["people"].to_csv("people.csv", index=False)
    for name in ("intime", "from"):
        study["stays"].rename(columns={"start": name, "place": "bay"}).to_csv(f"{name}.csv", index=False)
    line = "fit people.csv --onset onset --entry entry --exit exit --no-report --out run --stays intime.csv"
    assert run(f"{line} --column start=intime --column place=ward+bay".split()) == 0
    after = f"{study['people']['entry'].median():%Y-%m-%d}"
    expected = pals.load("run").forecast(pals.ContactData.from_tables(**study), after, 7)
    for stays in ("intime.csv", "from.csv --column start=from"):
        assert run(f"predict run people.csv --after {after} --out risks.csv --stays {stays}".split()) == 0
        np.testing.assert_allclose(pd.read_csv("risks.csv").iloc[:, 1], expected, rtol=5e-6)  # to six digits
    assert len(expected) > 1
