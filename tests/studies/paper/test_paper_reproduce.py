"""Running, resuming and sharing out the simulations."""

import json
import os
import subprocess
import sys
import time
from concurrent.futures.process import BrokenProcessPool

import joblib
import numpy as np
import pandas as pd
import pytest

import pals_pyro as pals
from pals_pyro._cli.app import run
from pals_pyro._studies.paper import runner
from pals_pyro._studies.paper.reproduction import FILES
from pals_pyro._studies.paper.scores import Score, score_run
from pals_pyro._studies.paper.sweeps import SWEEPS, Point

pytestmark = pytest.mark.slow

POINTS = len({point for points in SWEEPS.values() for point in points.values()})
CHEAP_RUNS = [(Point(known=1.0), 0), (Point(within=0.05, across=0.001), 1), (Point(known=0.7), 2)]


@pytest.fixture(scope="module")
def real_scores():
    return {one: score_run(*one) for one in CHEAP_RUNS}


@pytest.fixture
def scorer(monkeypatch, real_scores):
    """Stands in for the fits, with AUCs that depend on the run alone."""

    class Scorer:
        def __init__(self):
            self.calls, self.fail_at, self.failure = [], None, KeyboardInterrupt

        def __call__(self, point, seed):
            if len(self.calls) == self.fail_at:
                raise self.failure
            self.calls.append((point, seed))
            rng = np.random.default_rng([seed, *(round(1000 * value) for value in point)])
            return [score._replace(auc=rng.random()) for score in real_scores[CHEAP_RUNS[0]]]

    monkeypatch.setattr(runner, "score_run", stand_in := Scorer())
    return stand_in


def test_the_command_resumes_after_an_interruption_and_writes_every_result(tmp_path, scorer, capsys):
    command = ["reproduce", "--quick", "--jobs", 1, "--out", tmp_path]
    scorer.fail_at = 7
    assert run(command) == 130
    assert "Run the same command to resume" in capsys.readouterr().err
    assert [path.name for path in tmp_path.iterdir()] == ["finished_runs"]

    scorer.fail_at = None
    assert run(command) == 0
    assert "Reused 7 finished runs" in capsys.readouterr().out
    assert len(scorer.calls) == len(set(scorer.calls)) == 2 * POINTS
    assert all((tmp_path / name).stat().st_size for name in FILES)

    unbroken = pals.reproduce(quick=True, jobs=1)
    for name, table in (
        ("runs", unbroken.runs),
        ("summary", unbroken.summary.reset_index()),
        ("claims", unbroken.claims),
    ):
        written = pd.read_csv(tmp_path / f"{name}.csv", engine="pyarrow")
        pd.testing.assert_frame_equal(written, table, check_exact=True)


def test_another_number_of_runs_uses_just_its_own_seeds(tmp_path, scorer, monkeypatch):
    monkeypatch.setattr("pals_pyro._studies.paper.reproduction.Reproduction.save", lambda *_: None)
    two = pals.reproduce(tmp_path, runs=2, jobs=1)
    three = pals.reproduce(tmp_path, runs=3, jobs=1)
    assert set(three.runs["seed"]) == {0, 1, 2}
    pd.testing.assert_frame_equal(pals.reproduce(tmp_path, runs=2, jobs=1).runs, two.runs)
    assert len(scorer.calls) == 3 * POINTS


def test_a_run_at_other_settings_is_not_reused(tmp_path, scorer):
    runner.score_all([(Point(), 0)], tmp_path, 1, False)
    others = [(Point(), 1), *((Point(**{name: 0.25}), 0) for name in Point._fields)]
    assert runner.score_all(others, tmp_path, 1, False)[1] == 0
    assert runner.score_all([(Point(), 0)], tmp_path, 1, False)[1] == 1


def test_runs_by_other_code_are_not_reused_and_the_user_is_told(tmp_path, scorer, monkeypatch):
    runner.score_all(CHEAP_RUNS, tmp_path, 1, False)
    monkeypatch.setattr(runner, "_fingerprint", lambda: "newer")
    with pytest.warns(pals.PalsWarning, match=r"runs \(3\) made by another version"):
        assert runner.score_all(CHEAP_RUNS, tmp_path, 1, False)[1] == 0
    assert len(list(tmp_path.iterdir())) == 6


def test_the_fingerprint_follows_the_engines_and_libraries_but_not_the_plots(tmp_path, monkeypatch):
    monkeypatch.setattr(runner, "_PACKAGE", tmp_path)
    fingerprint = runner._fingerprint.__wrapped__

    def after_editing(folder):
        (tmp_path / folder).mkdir()
        (tmp_path / folder / "code.py").write_text("x = 1")
        return fingerprint()

    first = fingerprint()
    assert after_editing("plots") == first
    assert (second := after_editing("_engines")) != first
    monkeypatch.setattr(runner, "version", lambda library: "0.0")
    assert fingerprint() != second


@pytest.mark.parametrize("damage", [b"", b'[["infection", "non', b"\xff\xfe", b"null", b"[[1, 2]]", b"[]"])
def test_a_damaged_run_is_run_again(tmp_path, scorer, damage):
    scores, _ = runner.score_all(CHEAP_RUNS, tmp_path, 1, False)
    next(tmp_path.iterdir()).write_bytes(damage)
    assert runner.score_all(CHEAP_RUNS, tmp_path, 1, False) == (scores, 2)


def test_two_workers_give_the_very_numbers_of_one_and_so_does_the_store(tmp_path, real_scores):
    assert runner.score_all(CHEAP_RUNS, tmp_path, 2, False) == (real_scores, 0)
    assert runner.score_all(CHEAP_RUNS, tmp_path, 2, False) == (real_scores, 3)


def test_a_worker_with_other_code_is_refused():
    with pytest.raises(pals.PalsError, match="Install the same pals_pyro"):
        runner._work(CHEAP_RUNS[0], "other")


def test_a_killed_worker_is_explained_and_loses_no_finished_run(tmp_path, scorer):
    scorer.fail_at, scorer.failure = 2, BrokenProcessPool
    with pytest.raises(pals.PalsError, match="fewer jobs"):
        runner.score_all(CHEAP_RUNS, tmp_path, 1, False)
    assert len(list(tmp_path.iterdir())) == 2


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (["--quick", "--runs", 5], "either quick or runs"),
        (["--runs", 1], "runs must be a whole number of at least 2"),
        (["--jobs", 0], "-1 for every core"),
        (["--out", "mine/claims.md"], "is a file"),
        (["--out", "mine"], "not an earlier result"),
        (["--out", "blocked"], "finished_runs is a file"),
    ],
)
def test_the_command_refuses_before_any_work(tmp_path, monkeypatch, scorer, capsys, arguments, message):
    monkeypatch.chdir(tmp_path)
    for name in ("mine/claims.md", "blocked/finished_runs"):
        (tmp_path / name).parent.mkdir()
        (tmp_path / name).write_text("my notes")
    before = sorted(tmp_path.rglob("*"))
    assert run(["reproduce", *arguments]) == 1
    assert message in capsys.readouterr().err
    assert not scorer.calls and sorted(tmp_path.rglob("*")) == before


def test_a_number_in_place_of_the_folder_is_explained():
    with pytest.raises(pals.PalsError, match="runs=30"):
        pals.reproduce(30)


def test_a_dask_cluster_gives_the_same_numbers(real_scores):
    distributed = pytest.importorskip("distributed")
    with (
        distributed.LocalCluster(
            n_workers=2, threads_per_worker=1, host="127.0.0.1", dashboard_address=None
        ) as cluster,
        distributed.Client(cluster),
        distributed.get_task_stream() as stream,
        joblib.parallel_config(backend="dask"),
    ):
        assert runner.score_all(CHEAP_RUNS, None, -1, False) == (real_scores, 0)
    assert len(stream.data) == len(CHEAP_RUNS)


@pytest.mark.skipif(os.name == "nt", reason="Windows ends a process without a signal that it can catch")
def test_a_terminated_command_keeps_whole_runs(tmp_path):
    command = [sys.executable, "-m", "pals_pyro", "reproduce", "--jobs", "2", "--out", tmp_path]
    with subprocess.Popen(command, stderr=subprocess.PIPE, text=True) as process:
        while process.poll() is None and not any(tmp_path.glob("finished_runs/[!.]*")):
            time.sleep(0.1)
        process.terminate()
        errors = process.communicate()[1]  # returns only when the workers, which share the pipe, have gone
    assert process.returncode == 130 and "to resume" in errors and "Traceback" not in errors
    kept = [json.loads(path.read_text()) for path in (tmp_path / "finished_runs").iterdir()]
    assert kept and all(0 < Score(*row).auc <= 1 for rows in kept for row in rows)
