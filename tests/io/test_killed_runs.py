"""What a killed run leaves is cleared by the next, which harms no live run and no earlier result."""

import os
import runpy
import signal
import subprocess
import sys
import time

import pytest

from pals_pyro import PalsWarning
from pals_pyro._io import access, staging
from pals_pyro._io.writing import atomic_file, output_folder, refuse_overwrite, spare_earlier_run

pytestmark = [
    pytest.mark.skipif(sys.platform == "win32", reason="the tests use POSIX signals"),
    pytest.mark.filterwarnings("error::pals_pyro.PalsWarning"),
]

# Writes the files a and c, and dies after the given number of moves.
KILLED = """
import itertools, os, pathlib, sys
from pals_pyro._io.writing import output_folder
replace, moves = pathlib.Path.replace, itertools.count()
def replace_or_die(source, target):
    if next(moves) == int(sys.argv[2]):
        os.kill(os.getpid(), 9)
    replace(source, target)
pathlib.Path.replace = replace_or_die
with output_folder(sys.argv[1]) as new:
    for name in "ac":
        (new / name).write_text("killed")
"""
# The command, with a job that writes a file and then waits for a line of input.
WAITING = """
import sys
from pals_pyro._cli import app
from pals_pyro._io.writing import output_folder
def job(**_):
    with output_folder(sys.argv[1]) as new:
        (new / "a").write_text("waited")
        print(flush=True)
        input()
app._build = lambda words: job
app.main()
"""


def publish(folder, **files):
    with output_folder(folder) as new:
        for name, text in files.items():
            (new / name).write_text(text)


def contents(folder):
    """Any hidden folder shows as False."""
    paths = [path for path in folder.iterdir() if path.name != staging.MANIFEST]
    return {path.name: path.is_file() and path.read_text() for path in paths}


def kill_a_run(folder, moves):
    assert subprocess.run([sys.executable, "-c", KILLED, folder, str(moves)]).returncode == -signal.SIGKILL
    (work,) = folder.glob(".pals-*/")
    return work


def waiting_run(folder, on_hang_up, stderr=subprocess.DEVNULL):
    process = subprocess.Popen(
        [sys.executable, "-c", WAITING, folder],
        stdin=subprocess.PIPE,
        stdout=subprocess.PIPE,
        stderr=stderr,
        preexec_fn=lambda: signal.signal(signal.SIGHUP, on_hang_up),
    )
    process.stdout.readline()
    return process


def age(path):
    for each in (path, *path.rglob("*")):
        os.utime(each, (time.time() - 7200,) * 2)


@pytest.mark.parametrize("moves", range(6))
def test_the_next_run_undoes_a_run_killed_at_any_step(tmp_path, moves):
    publish(tmp_path, a="1", b="1")
    kill_a_run(tmp_path, moves)
    refuse_overwrite(tmp_path, [], ["a", "b"])  # as each command does first
    assert contents(tmp_path) == {"a": "1", "b": "1"}
    publish(tmp_path, a="3")
    assert contents(tmp_path) == {"a": "3"}


def test_results_moved_aside_never_replace_a_newer_file_and_are_not_deleted(tmp_path):
    publish(tmp_path, a="1", b="1")
    work = kill_a_run(tmp_path, 3)
    (tmp_path / "b").write_text("mine")
    with pytest.warns(PalsWarning, match=f"{work.name}.*has earlier results"):
        staging.clear_dead_runs(tmp_path)
    assert contents(work / "old") == {"a": "1", "b": "1"} and (tmp_path / "b").read_text() == "mine"


def test_a_live_run_is_left_alone_however_old_and_nohup_keeps_it_alive(tmp_path):
    with waiting_run(tmp_path, signal.SIG_IGN) as process:
        age(tmp_path)
        publish(tmp_path, b="1")
        process.send_signal(signal.SIGHUP)
        process.communicate(b"\n")
    assert (process.returncode, contents(tmp_path)) == (0, {"a": "waited", "b": "1"})


@pytest.mark.parametrize("name", ["SIGHUP", "SIGTERM"])
def test_a_signal_clears_up_even_if_the_terminal_has_closed(tmp_path, monkeypatch, name):
    monkeypatch.setenv("PYTHONUNBUFFERED", "1")  # or Python's last flush sets the status
    publish(tmp_path, a="1")
    window, terminal = os.openpty()
    with waiting_run(tmp_path, signal.SIG_DFL, terminal) as process:
        os.close(window)
        os.close(terminal)
        process.send_signal(getattr(signal, name))
        assert (process.wait(), contents(tmp_path)) == (130, {"a": "1"})


def test_a_single_file_is_cleared_when_its_run_is_dead_and_only_then(tmp_path):
    code = "import os, sys; from pals_pyro._io.writing import atomic_file\n"
    code += "with atomic_file(sys.argv[1]) as path: path.write_text('half'); os.kill(os.getpid(), 9)"
    subprocess.run([sys.executable, "-c", code, tmp_path / "dead"])
    assert len(contents(tmp_path)) == 1
    with atomic_file(tmp_path / "a") as outer:
        outer.write_text("1")
        with atomic_file(tmp_path / "b") as inner:
            inner.write_text("2")
    assert contents(tmp_path) == {"a": "1", "b": "2"}


@pytest.mark.parametrize("kind", ["folder without a lock", "lone file", "another machine's"])
def test_what_no_lock_vouches_for_is_named_while_fresh_and_removed_once_old(tmp_path, kind):
    if kind == "lone file":
        (left := tmp_path / ".pals-0123456789ab.csv").write_text("patients")
    elif kind == "folder without a lock":
        ((left := kill_a_run(tmp_path, 0)) / "lock").unlink()
    else:
        ((left := kill_a_run(tmp_path, 0)) / "lock").write_text("elsewhere")
    (tmp_path / ".pals-notes").write_text("mine")
    with pytest.warns(PalsWarning, match=f"{left.name} may hold patients' data"):
        publish(tmp_path, b="1")
    assert left.exists()
    age(tmp_path)
    publish(tmp_path, b="2")
    assert contents(tmp_path) == {"b": "2", ".pals-notes": "mine"}


def test_a_run_beside_the_earlier_one_is_as_private(tmp_path):
    publish(tmp_path, a="1")
    (tmp_path / "a").chmod(0o600)
    with output_folder(tmp_path) as new:
        (new / "a").write_text("2")
        (new / "a").chmod(0o644)
        assert spare_earlier_run(new, tmp_path)
    assert contents(tmp_path) == {"a": "1", "no-report-a": "2"}
    assert (tmp_path / "no-report-a").stat().st_mode & 0o777 == 0o600


def test_on_windows_staging_avoids_the_mode_that_drops_inherited_rights(monkeypatch):
    monkeypatch.setattr(sys, "platform", "win32")
    assert runpy.run_path(access.__file__)["PRIVATE_FOLDER"] != 0o700
