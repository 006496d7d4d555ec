"""From one line list to who infected whom, with the command, the report and the plots."""

import re
import shlex

import numpy as np
import pandas as pd
import pytest
from matplotlib.figure import Figure
from outbreaks import fit_at, tiny

import pals_pyro as pals
from pals_pyro import plots
from pals_pyro._cli.app import run

LINE_LIST = {"share": ["household", "workplace"], "onset": "onset", "entry": "entry", "exit": "exit"}


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    folder = tmp_path_factory.mktemp("onsets")
    with pytest.MonkeyPatch.context() as patch:
        patch.chdir(folder)
        assert run(["simulate", "--people", 300, "--contacts", 8, "--periods", 25, "--out", "sim"]) == 0
        people = pd.read_csv("sim/people.csv")
        dated = {
            name: pd.Timestamp("2024-02-20") + pd.to_timedelta(people[name], "D")
            for name in ("onset", "entry", "exit")
        }
        people.assign(**dated).to_csv("list.csv", index=False, date_format="%d/%m/%Y")
        flags = "--share household,workplace --onset onset --entry entry --exit exit"
        assert run(f"fit list.csv {flags} --out run".split()) == 0
        yield folder


@pytest.fixture(scope="module")
def fitted(folder):
    return pals.load(folder / "run"), pals.ContactData.from_tables(folder / "list.csv", **LINE_LIST)


def test_fit_writes_what_the_library_computes_for_the_simulation(folder):
    drawn = pals.simulate(300, contacts=8, periods=25)
    fit = pals.PALS("any").fit(drawn.data)
    np.testing.assert_allclose(
        pd.read_csv("run/transmission.csv", index_col=0), fit.transmission(), rtol=1e-4
    )
    sources = pd.read_csv("run/sources.csv")
    np.testing.assert_allclose(
        sources["p_source"], fit.likely_sources(drawn.data, top=None)["p_source"], atol=1e-5
    )
    assert pd.read_csv("sim/true_infectors.csv").astype(str).equals(drawn.infectors.astype(str))
    listed = pals.ContactData.from_tables(
        "sim/people.csv", "sim/contacts.csv", onset="onset", contact_features="kind"
    )
    assert (listed.contacts != drawn.data.contacts).nnz == 0


def test_the_printed_command_runs_and_prints_the_answer(folder, capsys):
    assert run(["simulate", "--people", 150, "--periods", 20, "--tested", 0.1, "--out", "small"]) == 0
    line = capsys.readouterr().out.split("Next: pals ")[1].replace("--out run", "--out small-run --no-report")
    assert run([*shlex.split(line), "--serial-interval", "5,2", "--incubation", "1,3", "--no-trend"]) == 0
    printed, settings = capsys.readouterr(), pals.load("small-run").settings
    assert "spread" in printed.out.split("\n\n")[1] and "Warning" not in printed.err
    assert "serial_interval,5.0,5.0,5.0" in (folder / "small-run/transmission.csv").read_text()
    assert [settings[name] for name in ("exposure", "serial_interval", "incubation", "trend")] == [
        "any",
        (5, 2),
        (1, 3),
        False,
    ]


def test_predict_forecasts(fitted, capsys):
    fit, data = fitted
    for flags, after, periods in (
        ([], "2024-03-16", 7),
        (["--complete"], "2024-03-16", 7),
        (["--after", "2024-03-01", "--periods", 3], "2024-03-01", 3),
    ):
        assert run(["predict", "run", "list.csv", "--out", "risk.csv", *flags]) == 0
        assert f"for the {periods} periods after {after}" in capsys.readouterr().out
        written = pd.read_csv("risk.csv", dtype={"id": str})
        expected = fit.forecast(data, after, periods, complete="--complete" in flags)
        assert list(written["id"]) == list(expected.index)
        np.testing.assert_allclose(written["p_infection"], expected, rtol=5e-6)  # to six digits


def test_stays_serve_fit_predict_and_evaluate(folder, capsys):
    people = pd.read_csv("sim/people.csv").assign(ill=lambda rows: rows["onset"].notna())
    people[["id", "household"]].rename(columns={"household": "place"}).assign(start=0, end="").to_csv(
        "stays.csv", index=False
    )
    people.to_csv("ill.csv", index=False)
    flags = "--stays stays.csv --outcome ill --features age --out static --no-report"
    assert run(f"fit ill.csv {flags}".split()) == 0
    assert "--onset 'onset'" in capsys.readouterr().out
    assert run(["predict", "static", "ill.csv", "--stays", "stays.csv", "--out", "static.csv"]) == 0
    data = pals.ContactData.from_tables(people, None, "ill", share="household", features="age")
    np.testing.assert_allclose(
        pd.read_csv("static.csv")["p_infection"], pals.PALS().fit(data).predict_infection(data), atol=1e-6
    )
    flags = "--stays stays.csv --onset onset --features age --split 15 --resamples 5 --out scores"
    assert run(f"evaluate ill.csv {flags}".split()) == 0
    assert list(pd.read_csv("scores/folds.csv")) == ["id", "period", "fold"]
    for line, message in (
        ("--out x.csv", "Give the new one with --stays"),
        ("--stays stays.csv --after 3 --out x.csv", "--after needs a fit to data with onsets"),
    ):
        assert run(f"predict static ill.csv {line}".split()) == 1 and message in capsys.readouterr().err


@pytest.mark.parametrize(
    ("line", "status", "message"),
    [
        ("fit list.csv --share household --out x", 2, "or give --onset"),
        ("fit list.csv --onset onset --out x", 1, "--share or --stays"),
        (
            "fit list.csv --share household --onset onset --serial-interval 5 --out x",
            1,
            "two numbers such as 11,2.5",
        ),
        (
            "fit list.csv --share household --onset onset --serial-interval 5,2 --period 7 --out x",
            1,
            "shorter period",
        ),
        ("fit list.csv --share household --onset onset --incubation 5,2 --out x", 1, "Swap them"),
        ("predict run list.csv --after 12 --out x.csv", 1, "after must be a date such as 2024-01-31"),
        ("predict run list.csv sim/contacts.csv --out x.csv", 1, "Leave out sim/contacts.csv"),
        ("predict run sim/people.csv --out x.csv", 1, "times were dates, and these are numbers"),
        (
            "compare list.csv --share household --onset onset --guides natural",
            1,
            "can't take data with onsets",
        ),
    ],
)
def test_refusals(folder, capsys, line, status, message):
    assert run(line.split()) == status and message in capsys.readouterr().err


def test_the_report_shows_the_figures_and_the_three_plots(fitted):
    (fit, data), page = fitted, open("run/report.html", encoding="utf-8").read()  # noqa: SIM115
    for title in ("Epidemic curve", "Profile of infectiousness", "Likeliest transmission tree"):
        assert f'alt="Plot: {title}"' in page

    def cells(name):
        table = re.search(rf'<table id="{name}-table">.*?</table>', page, re.DOTALL)[0]
        return [re.findall(r"<bdi>(.*?)</bdi>", row) for row in table.split("<tr>")[2:]]

    shown = [
        [float(n) for n in re.findall(r"[\d.]+(?:e-\d+)?", " ".join(row[1:]))]
        for row in cells("transmission")
    ]
    np.testing.assert_allclose(
        shown, fit.transmission().to_numpy() * np.array([1] + [100] * 7)[:, None], rtol=0.05
    )
    risks = fit.forecast(data).nlargest(15)
    assert [(row[0], row[2]) for row in cells("risk")] == [
        (name, f"{risk:.1%}") for name, risk in risks.items()
    ]
    sources = fit.likely_sources(data, top=None).set_index(["case", "source"])["p_source"]
    assert len(cells("sources")) == 15 and all(
        row[3] == f"{sources[row[0], row[1]]:.1%}" for row in cells("sources")
    )


def axes():
    return Figure().add_subplot()


def test_the_epidemic_curve_and_the_profile():
    case = tiny(0, "everything", people=12)
    ax = plots.epidemic_curve(case.fit, case.data, ax=axes())
    rows = pd.DataFrame(
        (
            t,
            case.outcome(i, t),
            case.risk(i, t),
            case.risk(i, t, [each for each in case.met(i, t) if not each["lag"]]),
        )
        for i in case.people["id"][case.data.modelled]
        for t in case.periods(i)
    )
    totals = rows.groupby(0).sum()
    np.testing.assert_allclose([bar.get_height() for bar in ax.patches], totals[1])
    for line, column in zip(ax.lines, (2, 3), strict=True):
        np.testing.assert_allclose(line.get_xydata(), totals[column].reset_index(), atol=1e-8)

    lags, shares = plots.profile(case.fit, ax=axes()).lines[0].get_data()
    np.testing.assert_allclose(
        shares, [case.profile[lag] / sum(case.profile.values()) for lag in lags], atol=1e-9
    )
    with pytest.raises(pals.PalsError, match="profile needs a fit to data with onsets"):
        plots.profile(pals.PALS().fit(pals.simulate(100).data))


def test_the_tree_joins_each_case_to_an_earlier_source(fitted):
    fit, data = fitted
    sources = fit.likely_sources(data, top=None)
    routes = sources.groupby(["case", "route"])["p_source"].sum().unstack().idxmax(axis=1)
    best = (
        sources[sources["route"] == "case"].groupby("case")["source"].first()[routes.index[routes == "case"]]
    )
    ax = plots.transmission_tree(fit, data, cases=25, ax=axes())
    named = {tuple(text.xy): text.get_text() for text in ax.texts}
    edges = [line.get_xydata() for line in ax.lines if line.get_linestyle() == "-"]
    assert len(named) == 25 and f"25 of {len(routes)} cases" in ax.get_title("left")
    assert {named[tuple(end)]: named[tuple(start)] for start, end in edges} == best.filter(
        list(named.values())
    ).to_dict()
    assert edges and all(start[0] < end[0] for start, end in edges)


def test_brief_trees_in_a_long_study_are_lined_up():
    entry = np.repeat([0, 400, 900], 2)
    people = pd.DataFrame({"id": range(6), "home": entry, "entry": entry, "exit": entry + 9})
    people["onset"] = entry + np.array([0, 3, 0, 4, 0, 2])
    data = pals.ContactData.from_tables(people, share="home", onset="onset", entry="entry", exit="exit")
    ax = plots.transmission_tree(
        fit_at(pals.PALS("any"), data, pals.Weights(-8, [], -8, [], 8)), data, ax=axes()
    )
    assert [text.xy[0] for text in ax.texts] == [
        0,
        3,
        0,
        4,
        0,
        2,
    ] and "since the first onset" in ax.get_xlabel()
