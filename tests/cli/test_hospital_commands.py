"""From simulated files, through the commands that `pals cohort` prints, to a labelled table."""

import shlex

import numpy as np
import pandas as pd
import pytest

import pals_pyro as pals
from pals_pyro._cli.app import run

FIXED_PRIORS = ["--spreader-scale", "0.1", "--susceptibility-scale", "0.1"]


@pytest.fixture(scope="module")
def built(tmp_path_factory):
    folder = tmp_path_factory.mktemp("a hospital")
    hospital = pals.simulate_hospital(1500, seed=0)
    assert (
        run(["cohort", hospital.save(folder / "tables"), "--out", folder / "cohort", "--min-count", 40]) == 0
    )
    commands = [
        shlex.split(line)[1:] for line in (folder / "cohort" / "commands.txt").read_text().splitlines()
    ]
    return pals.cohort(hospital, min_count=40), folder / "cohort", commands


def test_the_files_hold_the_cohort(built):
    study, folder, _ = built
    for name, data in study.networks.items():
        read = pals.ContactData.from_tables(
            folder / "people.csv",
            folder / f"{name}_contacts.csv",
            spreaders=folder / f"{name}_views.csv",
            outcome="outcome",
            auxiliary="auxiliary",
            observed_spreader="test",
            contact_time="days",
        )
        for field in (
            "ids",
            "spreader_ids",
            "spreader_person",
            "outcome",
            "observed_spreader",
            "contact_time",
        ):
            np.testing.assert_array_equal(getattr(read, field), getattr(data, field))
        assert (read.contacts != data.contacts).nnz == 0
        assert list(read.features.columns) == ["simulated", *data.features.columns]
        np.testing.assert_array_equal(read.features.iloc[:, 1:], data.features.matrix.toarray())
        np.testing.assert_array_equal(read.spreader_features, data.spreader_features.matrix.toarray())


@pytest.mark.slow
def test_the_printed_fit_command_runs(built):
    study, folder, commands = built
    assert run(commands[0] + FIXED_PRIORS) == 0
    assert list(pd.read_csv(folder / "room_fit" / "people.csv")["id"]) == list(study.networks["room"].ids)


@pytest.mark.slow
def test_the_printed_evaluate_command_gives_a_table_labelled_simulated(built, capsys, monkeypatch):
    monkeypatch.setattr("pals_pyro._studies.evaluate.splits._TUNING_FOLDS", 2)  # quicker
    study, folder, commands = built
    assert run([*commands[1], *FIXED_PRIORS, "--rules", "beta", "--out", folder / "scores"]) == 0
    shown = capsys.readouterr()
    assert shown.out.count("SIMULATED DATA") == 2
    assert "held-out cases, so the intervals are rough" in shown.err
    for name in ("table", "differences", "predictions"):
        assert (pd.read_csv(folder / "scores" / f"{name}.csv")["data"] == "simulated").all()

    with pytest.warns(pals.PalsWarning, match="held-out cases"):
        result = study.evaluate(model=pals.PALS(spreader_scale=0.1, susceptibility_scale=0.1), resamples=20)
    assert "SIMULATED" in result._repr_html_() and "simulated" in str(result.table)
    from_files = pd.read_csv(folder / "scores" / "predictions.csv")["PALS: PartObs, beta"].to_numpy()
    assert from_files == pytest.approx(result.predictions["PALS (room)", "PartObs"].to_numpy(), abs=1e-5)


def test_a_failed_cohort_command_names_the_fix_and_writes_nothing(built, tmp_path, capsys):
    tables = built[1].parent / "tables"
    for arguments, message in (
        ([tables, "--column", "hadm_id"], "OURS=YOURS"),
        ([tables / "admissions.csv"], "--tests"),
        ([tables / "admissions.csv", "--tests", tables / "tests.csv"], "Give a rooms table"),
        ([tmp_path], "no admissions.csv"),
    ):
        assert run(["cohort", *arguments, "--out", tmp_path / "out"]) == 1
        assert message in capsys.readouterr().err
    assert not list(tmp_path.iterdir())
