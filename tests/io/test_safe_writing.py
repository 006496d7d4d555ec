"""A run that fails, or is pointed at the wrong place, loses nothing."""

import csv
import os
from pathlib import Path
from unittest.mock import Mock

import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st

from pals_pyro import PalsError
from pals_pyro._io.tables import read_table
from pals_pyro._io.writing import atomic_file, output_folder, refuse_overwrite, write_table


def publish(folder, inputs=(), **files):
    with output_folder(folder, inputs) as staging:
        for name, text in files.items():
            (staging / name).write_text(text)


def contents(folder):
    return {path.name: path.read_text() for path in folder.iterdir() if path.name != ".pals-results.json"}


@given(
    st.lists(st.text("=+-@'\" ,;\t\r\na1é", min_size=1).map(str.strip).filter(bool), min_size=1),
    st.floats(allow_nan=False, allow_infinity=False),
)
def test_text_is_never_a_formula_and_everything_round_trips(tmp_path, ids, value):
    path = tmp_path / "out.csv"
    write_table(pd.DataFrame({"=p": value}, index=pd.Index(ids, name="id")), path)
    with path.open(newline="", encoding="utf-8") as written:
        header, *rows = csv.reader(written)
    assert header == ["id", "'=p"]
    assert all(row[0][0] not in "=+-@" or row[0][1:].isdigit() for row in rows)
    table = read_table(path, expect=["id"])
    assert list(table.ids("id")) == [text.replace("\r\n", "\n").replace("\r", "\n") for text in ids]
    assert set(table.numbers("=p")) == {value}


def test_a_failed_write_keeps_the_old_file_and_a_good_one_keeps_its_permissions(tmp_path):
    path = tmp_path / "scores.csv"
    path.write_text("old")
    path.chmod(0o600)
    mode = path.stat().st_mode
    with pytest.raises(KeyboardInterrupt), atomic_file(path) as temporary:
        temporary.write_text("half")
        raise KeyboardInterrupt
    assert contents(tmp_path) == {"scores.csv": "old"}
    write_table(pd.DataFrame({"a": [1]}), path)
    assert (contents(tmp_path), path.stat().st_mode) == ({"scores.csv": "a\n1\n"}, mode)


def test_a_run_replaces_its_forerunner_and_nothing_else(tmp_path):
    publish(tmp_path, weights="1", report="1")
    publish(tmp_path, table="another command")
    (tmp_path / "notes").write_text("mine")
    publish(tmp_path, weights="2")
    assert contents(tmp_path) == {"weights": "2", "table": "another command", "notes": "mine"}
    with pytest.raises(PalsError, match="not an earlier result"):
        publish(tmp_path, weights="3", notes="3")
    assert contents(tmp_path) == {"weights": "2", "table": "another command", "notes": "mine"}


def test_a_failed_first_run_leaves_no_folder(tmp_path):
    with pytest.raises(ZeroDivisionError), output_folder(tmp_path / "run") as staging:
        (staging / "weights").write_text(str(1 / 0))
    assert contents(tmp_path) == {}


@pytest.mark.parametrize("step", range(6))
def test_an_interrupt_at_any_step_of_publishing_restores_the_earlier_run(tmp_path, monkeypatch, step):
    publish(tmp_path, a="1", b="1")
    replace, steps = Path.replace, iter(range(100))

    def interrupted(source, target):
        replace(source, target)
        if next(steps) == step:
            raise KeyboardInterrupt

    monkeypatch.setattr(Path, "replace", interrupted)
    with pytest.raises(KeyboardInterrupt):
        publish(tmp_path, a="2", c="2")
    assert contents(tmp_path) == {"a": "1", "b": "1"}
    publish(tmp_path, a="3")
    assert contents(tmp_path) == {"a": "3"}


def test_inputs_survive_even_if_an_earlier_run_wrote_them(tmp_path):
    run = tmp_path / "run"
    publish(run, people="1", truth="1")
    with pytest.raises(PalsError, match="overwrite the input"):
        publish(run, [run / "people"], people="2")
    publish(run, [run / "people"], truth="2")
    assert contents(run) == {"people": "1", "truth": "2"}


def test_an_input_is_recognised_under_another_name(tmp_path):
    book = tmp_path / "study.xlsx"
    book.write_text("mine")
    (tmp_path / "link.csv").hardlink_to(book)
    for out in (tmp_path / "link.csv", tmp_path / ".." / tmp_path.name / "study.xlsx", tmp_path):
        with pytest.raises(PalsError, match="overwrite the input"):
            refuse_overwrite(out, [f"{book}#People"])
    with pytest.raises(PalsError, match="is a file"):
        refuse_overwrite(book / "run", [])


def test_an_edited_list_of_results_deletes_nothing_outside_the_folder(tmp_path):
    publish(tmp_path / "run", a="1")
    (tmp_path / "mine").write_text("mine")
    (tmp_path / "run" / ".pals-results.json").write_text('{"runs": [["a", "../mine"]]}')
    publish(tmp_path / "run", a="2")
    assert (tmp_path / "mine").read_text() == "mine"


@pytest.fixture
def open_umask():
    before = os.umask(0o022)
    yield
    os.umask(before)


def modes(folder):
    return {name: (folder / name).stat().st_mode & 0o777 for name in contents(folder)}


def test_a_second_run_is_no_more_open_than_the_first(tmp_path, open_umask):
    publish(tmp_path, fit="1", people="1", weights="1")
    assert modes(tmp_path) == {"fit": 0o644, "people": 0o644, "weights": 0o644}
    (tmp_path / "fit").chmod(0o400)
    (tmp_path / "people").chmod(0o640)
    os.utime(tmp_path / "fit", (0, 0))
    publish(tmp_path, fit="2", people="2", weights="2", report="2")
    assert modes(tmp_path) == {"fit": 0o400, "people": 0o640, "weights": 0o644, "report": 0o400}
    assert (tmp_path / "fit").stat().st_mtime > 0 and set(contents(tmp_path).values()) == {"2"}
    publish(tmp_path, table="another command")
    assert modes(tmp_path)["table"] == 0o644


def test_results_are_private_while_they_are_written(tmp_path, open_umask):
    with output_folder(tmp_path) as staging:
        assert staging.parent.stat().st_mode & 0o077 == 0
        (staging / "fit").write_text("1")
    with atomic_file(tmp_path / "fit") as temporary:
        temporary.write_text("2")
        assert temporary.stat().st_mode & 0o077 == 0
    assert modes(tmp_path) == {"fit": 0o644}


@pytest.mark.skipif(not hasattr(os, "geteuid") or os.geteuid() != 0, reason="only root can give files away")
def test_a_groups_rights_stay_with_that_group(tmp_path, monkeypatch):
    publish(tmp_path, fit="1")
    os.chown(tmp_path / "fit", 1234, 5678)
    (tmp_path / "fit").chmod(0o640)
    publish(tmp_path, fit="2")
    found = (tmp_path / "fit").stat()
    assert (found.st_uid, found.st_gid, modes(tmp_path)) == (1234, 5678, {"fit": 0o640})
    monkeypatch.setattr(os, "chown", Mock(side_effect=PermissionError))
    publish(tmp_path, fit="3")
    assert modes(tmp_path) == {"fit": 0o600}
