"""`pals fit`, `pals predict` and the frame that all commands share."""

import re
import subprocess
import sys

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose

import pals_pyro as pals
from pals_pyro._cli.app import run

SIX_DIGITS = 5e-6
FIT = "fit people.csv contacts.csv --outcome infected --out run --no-report"
PREDICT = "predict run people.csv contacts.csv --out scores.csv"
KFAMILY = "age,age_married,sons,daughters,wife_education,husband_education,radio,tv,newspaper"


def outbreak(n=150):
    """Simulated tables, in which people who cough infect their contacts."""
    rng = np.random.default_rng(0)
    ids = np.array(["007", "7", "NA", "=1+1", "[bold]", *(f"p{k}" for k in range(n - 5))], dtype=object)
    cough, age = rng.random(n) < 0.3, rng.integers(1, 90, n).astype(float)
    source, target = rng.integers(0, n, (2, 2 * n))
    exposed = np.bincount(target, cough[source], n) > 0
    people = {
        "id": ids,
        "age": np.where(np.arange(n) == 9, np.nan, age),
        "cough": np.where(cough, "yes", "no"),
        "ward": rng.choice(["1", "2", "3"], n),
        "swab": np.where(rng.random(n) < 0.2, cough, np.nan),
        "infected": (rng.random(n) < 0.1 + 0.6 * exposed).astype(int),
    }
    contacts = {"source": ids[source], "target": ids[target], "hours": rng.integers(1, 9, 2 * n)}
    return pd.DataFrame(people), pd.DataFrame(contacts)


@pytest.fixture
def folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    for name, table in zip(("people.csv", "contacts.csv"), outbreak(), strict=True):
        table.to_csv(name, index=False)
    return tmp_path


@pytest.fixture
def command(folder, capsys):
    def command(line, *more, status=0):
        found = run([*line.split(), *more])
        printed = capsys.readouterr()
        assert found == status, printed.err
        return printed.out + printed.err

    return command


def read(path):
    return pd.read_csv(path, dtype={"id": str}, keep_default_na=False)


def snapshot(folder):
    return {path: path.read_bytes() for path in folder.rglob("*") if path.is_file()}


def test_fit_writes_what_the_library_computes(command, folder):
    printed = command(FIT.removesuffix("--no-report"), "--directed", "--features", "age, cough")
    data = pals.ContactData.from_tables(*outbreak(), "infected", directed=True, features=["age", "cough"])
    fit = pals.PALS().fit(data)
    people, posterior = read("run/people.csv"), fit.posterior(data)
    assert list(people["id"][:5]) == ["007", "7", "NA", "'=1+1", "[bold]"]
    assert_allclose(people["p_infection"], fit.predict_infection(data), rtol=SIX_DIGITS)
    assert_allclose(people["p_exposed"], posterior.exposed, rtol=SIX_DIGITS)
    assert_allclose(people["p_spreader"], posterior.spreader, rtol=SIX_DIGITS)
    assert_allclose(read("run/weights.csv")["estimate"], fit.summary()["estimate"], rtol=SIX_DIGITS)
    assert len(read("run/sources.csv")) == len(fit.likely_sources(data))
    assert len(read("run/isolation.csv")) == data.n_people
    assert all(text in printed for text in (*data.notes[:4], *fit.notes))
    assert "\n".join(str(fit).splitlines()[1:-1]) in printed and len(printed.splitlines()) <= 24
    effects = read("run/effects.csv").set_index(["role", "feature"])
    pd.testing.assert_frame_equal(
        effects, fit.effects(), rtol=SIX_DIGITS, check_dtype=False, check_index_type=False
    )
    for table in (folder / "run").glob("*.csv"):
        assert not re.search(r"-0\.0\b|[1-9]\d{6}", table.read_text(encoding="utf-8")), table
    assert "cough" in (folder / "run/report.html").read_text(encoding="utf-8")
    command(FIT, "--features", "")
    assert not (folder / "run/report.html").exists()
    assert list(read("run/weights.csv")["name"]) == ["exposure", "(intercept)", "(intercept)"]


def test_predict_needs_no_flags_and_no_outcomes(command):
    command(
        f"{FIT} --directed --categorical ward --observed-spreader swab --exposure any --contact-time hours"
    )
    fitted = read("run/people.csv")
    people = outbreak()[0].drop(columns="infected").rename(columns=str.upper)
    people.iloc[::-1, ::-1].to_csv("new.tsv", sep="\t", encoding="utf-16", index=False)
    assert "'age' is missing in 1 row" in command(PREDICT.replace("people.csv", "new.tsv"))
    scores = read("scores.csv")[::-1]
    assert list(scores["id"]) == list(fitted["id"])
    assert_allclose(scores["p_infection"], fitted["p_infection"], atol=1e-12)

    people.drop(columns="SWAB").to_csv("people.csv", index=False)
    assert "nobody counts as tested" in command(PREDICT)
    people.assign(WARD="4").to_csv("people.csv", index=False)
    assert "WARNING: 'ward' has categories that were not in training: '4'" in command(PREDICT)
    people.assign(AGE="old").to_csv("people.csv", index=False)
    assert "column 'AGE' is not a number: 'old'" in command(PREDICT, status=1)
    people.drop(columns="AGE").to_csv("people.csv", index=False)
    assert "no column 'age'" in command(PREDICT, status=1)


def test_one_workbook_holds_all_three_tables(command):
    people, contacts = (table.replace("=1+1", "two") for table in outbreak())
    with pd.ExcelWriter("study.xlsx") as book:
        people[["id", "age", "infected"]].to_excel(book, sheet_name="Line list", index=False)
        contacts.assign(source=contacts["source"] + "/1").to_excel(book, sheet_name="Links", index=False)
        people[["id", "cough"]].assign(view=people["id"] + "/1").to_excel(
            book, sheet_name="Days", index=False
        )
    command("fit study.xlsx --spreaders study.xlsx --outcome infected --out run --no-report")
    assert "Give the new one with --spreaders" in command("predict run study.xlsx --out scores.csv", status=1)
    command("predict run study.xlsx --spreaders study.xlsx --out scores.csv")
    assert_allclose(read("scores.csv")["p_infection"], read("run/people.csv")["p_infection"], atol=1e-12)


def test_mistakes_change_no_file(command, folder):
    command(FIT)
    before = snapshot(folder)
    for line, message in [
        (f"{FIT} --out .", "overwrite the input"),
        (f"{FIT} --out people.csv", "overwrite the input"),
        (f"{FIT} --outcome [/bold]", "no column '[/bold]'"),
        (f"{FIT} --method exakt", "Did you mean 'exact'"),
        (f"{FIT} --spreader-scale wide", "auto or a number"),
        (FIT.replace(" contacts.csv", ""), "Give the file of contacts"),
        (f"{PREDICT} --out contacts.csv", "overwrite the input"),
        (f"{PREDICT} --out run/fit.pals", "written as CSV"),
        (f"{PREDICT} --out run", "is a folder"),
        (PREDICT.replace("run", "people.csv"), "not a saved fit"),
    ]:
        assert message in command(line, status=1)
        assert snapshot(folder) == before


@pytest.mark.parametrize(
    ("error", "status", "message"),
    [
        (KeyboardInterrupt(), 130, "Interrupted"),
        (MemoryError(), 1, "Out of memory"),
        (OSError(28, "No space left on device"), 1, "No space left"),
        (KeyError("x"), 1, "PALS_TRACEBACK=1"),
    ],
)
@pytest.mark.usefixtures("trusted_laplace")
def test_a_late_failure_keeps_the_earlier_run(command, folder, monkeypatch, error, status, message):
    def fail(*_):
        raise error

    command(FIT, "--features", "")
    before = snapshot(folder)
    monkeypatch.setattr(pals.Fit, "save", fail)
    printed = command(FIT, "--features", "age", status=status)
    assert message in printed and "Traceback" not in printed
    assert snapshot(folder) == before
    if status == 1:
        monkeypatch.setenv("PALS_TRACEBACK", "1")
        assert "Traceback" in command(FIT, "--features", "", status=1)


def test_a_failed_report_does_not_discard_the_fit(command, monkeypatch):
    monkeypatch.setattr("pals_pyro._report.page.write_report", lambda *_, **__: 1 / 0)
    assert "report.html was not written" in command(FIT.removesuffix("--no-report"), status=1)
    assert pals.load("run").converged


@pytest.mark.usefixtures("trusted_laplace")
def test_a_failed_report_keeps_both_the_earlier_run_and_the_new_fit(command, folder, monkeypatch):
    def fill_the_disk(fit, data, path):
        path.write_text("half a page")
        raise OSError(28, "No space left on device")

    line, report = FIT.removesuffix("--no-report"), "pals_pyro._report.page.write_report"
    monkeypatch.setattr(report, lambda *given, **_: given[2].write_text("a page"))
    command(line, "--features", "")
    before = {path: saved for path, saved in snapshot(folder / "run").items() if path.name[0] != "."}
    monkeypatch.setattr(report, fill_the_disk)
    for feature in ("cough", "age"):
        printed = command(line, "--features", feature, status=1)
        assert "report.html was not written. No space left" in printed and "are unchanged" in printed
        after = {path: saved for path, saved in snapshot(folder / "run").items() if path.name[0] != "."}
        assert before.items() <= after.items() and len(before) == 7
        assert {path.name for path in after.keys() - before} == set(
            re.findall(r"no-report-\w+\.\w+", printed)
        )
        assert feature in pals.load("run/no-report-fit.pals").weights.susceptibility.index
    command(FIT, "--features", "")
    assert not list((folder / "run").glob("*report*"))


def test_help_loads_no_heavy_library():
    code = (
        "import sys; from pals_pyro._cli.app import run; run(['--help']); run(['--version']); "
        "sys.exit(bool({'numpy', 'pandas', 'torch'} & set(sys.modules)))"
    )
    finished = subprocess.run([sys.executable, "-c", code], capture_output=True, text=True, check=True)
    assert "predict" in finished.stdout and pals.__version__ in finished.stdout


def results(people, contacts, directed, exposure):
    options = {"directed": directed, "categorical": ["ward"], "observed_spreader": "swab"}
    data = pals.ContactData.from_tables(people, contacts, "infected", contact_time="hours", **options)
    fit = pals.PALS(exposure=exposure).fit(data)
    posterior = fit.posterior(data)
    risks = pd.concat([fit.predict_infection(data), posterior.exposed, posterior.spreader], axis=1)
    return risks, fit.summary()["estimate"].sort_index()


@settings(max_examples=8)
@given(st.integers(0, 2**32), st.booleans(), st.sampled_from(["beta", "any"]))
@pytest.mark.slow
@pytest.mark.usefixtures("trusted_laplace")
def test_the_order_of_rows_and_columns_and_the_names_of_ids_do_not_matter(seed, directed, exposure):
    rng = np.random.default_rng(seed)
    people, contacts = outbreak()
    risks, weights = results(people, contacts, directed, exposure)
    renamed = dict(zip(people["id"], rng.permutation(len(people)), strict=True))
    people["id"] = people["id"].map(renamed)
    contacts[["source", "target"]] = contacts[["source", "target"]].map(renamed.get)
    shuffled = (t.iloc[rng.permutation(len(t)), rng.permutation(t.shape[1])] for t in (people, contacts))
    new_risks, new_weights = results(*shuffled, directed, exposure)
    assert_allclose(new_risks.loc[people["id"]], risks, atol=1e-6)
    assert_allclose(new_weights, weights, atol=1e-5)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("study", "flags"),
    [
        ("kfamily", f"--directed --features {KFAMILY}"),
        ("kfamily", "--directed"),
        ("hk_flu", "--auxiliary is_index"),
        ("sashts", "--auxiliary is_index --exposure any --contact-time seconds"),
        ("kfamily", f"--directed --features {KFAMILY} --method cavi"),
        pytest.param("kfamily", f"--directed --features {KFAMILY} --method svi", marks=pytest.mark.slow),
    ],
)
def test_predict_reproduces_the_fit_of_a_real_study(command, studies, study, flags):
    files = studies / study / "people.csv", studies / study / "contacts.csv"
    command(f"fit --outcome outcome --out run --no-report {flags}", *files)
    command("predict --out scores.csv run", *files)
    fitted, scores = read("run/people.csv"), read("scores.csv")
    assert list(scores["id"]) == list(read(files[0])["id"])
    assert list(scores["p_infection"]) == list(fitted["p_infection"])
    assert "onset" not in set(read("run/weights.csv")["name"])


@pytest.mark.slow
def test_fitting_again_keeps_private_results_private(command, folder):
    command(FIT)
    for path in (folder / "run").iterdir():
        path.chmod(0o600)
    command(FIT.removesuffix("--no-report"))
    assert (folder / "run/report.html").exists()
    assert {path.stat().st_mode & 0o777 for path in (folder / "run").iterdir()} == {0o600}


def test_a_tilde_is_the_home_folder_in_every_path(command, folder, monkeypatch):
    for variable in ("HOME", "USERPROFILE"):
        monkeypatch.setenv(variable, str(folder))
    command("fit ~/people.csv ~/contacts.csv --outcome infected --no-report --out ~/run")
    command("predict ~/run ~/people.csv ~/contacts.csv --out ~/scores.csv")
    fit = pals.load("~/run")
    for path in ("~/x.pals", "~/run"):
        fit.save(path)
        assert pals.load(path).summary().equals(fit.summary())
    assert (folder / "x.pals").exists() and (folder / "scores.csv").exists() and not (folder / "~").exists()


@pytest.mark.slow
@pytest.mark.releases
@pytest.mark.parametrize("line", ["fit --out run", "evaluate --group group --folds 2"])
def test_no_dependency_warns_on_a_real_study(folder, studies, line):
    """In a process of its own, so that warnings on import show too."""
    files = studies / "kfamily" / "people.csv", studies / "kfamily" / "contacts.csv"
    flags = f"{line} --outcome outcome --directed --features {KFAMILY}".split()
    done = subprocess.run([sys.executable, "-m", "pals_pyro", *flags, *files], capture_output=True, text=True)
    assert done.returncode == 0 and "Warning" not in done.stderr, done.stderr


def test_draws_reach_nuts_and_are_refused_elsewhere(command, capsys):
    command(f"{FIT} --method nuts --draws 12")
    assert pals.load("run").to_arviz()["posterior"].sizes["draw"] == 12
    assert run(f"{FIT} --draws 12".split()) == 1 and "has no option 'draws'" in capsys.readouterr().err
