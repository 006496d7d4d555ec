"""The sampler where it is installed: after an upgrade, with no home to write to, and beside other workers."""

import os
import shutil
import subprocess
import sys
from pathlib import Path

import pytest

import pals_pyro

CALLED = "from pals_pyro._compiled import inner\n@inner\ndef release():\n    return {}\n"
CALLER = """from pals_pyro._compiled import compiled
from pals_pyro.called import release
@compiled
def ask():
    return release()
"""


def python(code, folder, **environment):
    usual = {name: value for name, value in os.environ.items() if not name.startswith(("XDG_", "NUMBA_"))}
    done = subprocess.run(
        [sys.executable, "-c", code], cwd=folder, env=usual | environment, capture_output=True, text=True
    )
    assert done.returncode == 0, done.stderr
    return done.stdout.split()


@pytest.mark.slow
def test_compiled_code_is_reused_until_any_file_changes(tmp_path):
    package = tmp_path / "pals_pyro"
    shutil.copytree(Path(pals_pyro.__file__).parent, package, ignore=shutil.ignore_patterns("__pycache__"))
    (package / "caller.py").write_text(CALLER)
    code = "from pals_pyro.caller import ask; print(ask(), sum(ask.stats.cache_hits.values()))"
    for release, hits in (("1", "0"), ("1", "1"), ("22", "0")):
        (package / "called.py").write_text(CALLED.format(release))
        assert python(code, tmp_path) == [release, hits]
    assert len(list(package.rglob("caller.*.nbi"))) == 1


@pytest.mark.slow
@pytest.mark.releases
def test_arviz_needs_no_home_and_leaves_no_note_to_race_for(tmp_path):
    code = "from pals_pyro._imports import import_quietly as load\n"
    code += "print(load('nutpie').__name__, load('arviz').__name__)"
    (tmp_path / "file").touch()
    (tmp_path / "folder").mkdir()
    for home in ("file", "folder"):
        assert python(code, tmp_path, HOME=str(tmp_path / home)) == ["nutpie", "arviz"]
    assert not list((tmp_path / "folder").rglob("daily_warning*"))
