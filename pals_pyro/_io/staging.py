"""Hidden folders in which results wait until they are whole, and the clearing of those that a killed run left.

A run holds a lock in its folder, which the system lets go of however the run ends. The folder has the run's files in
`new`, and, while they move into place, the earlier results in `old`.
"""

import json
import os
import platform
import re
import shutil
import sys
import time
import uuid
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager, suppress
from pathlib import Path
from typing import IO

from pals_pyro._errors import warn
from pals_pyro._io.access import PRIVATE_FOLDER

# In each output folder: the files of each run, so that a later run can tell them from the user's own.
MANIFEST = ".pals-results.json"

_HIDDEN = re.compile(r"\.pals-[0-9a-f]{12}(\..*)?")  # with a suffix, an older release's temporary file
_LOCK = "lock"
_ABANDONED = 3600  # seconds without a change; for where no lock can tell whether the run is alive


@contextmanager
def staging_in(folder: Path) -> Iterator[Path]:
    """Yield a hidden folder with an empty `new` in it, and remove it afterwards."""
    clear_dead_runs(folder)
    work = folder / f".pals-{uuid.uuid4().hex[:12]}"
    try:
        work.mkdir(PRIVATE_FOLDER, parents=True)
        with (work / _LOCK).open("wb", buffering=0) as lock:
            with suppress(OSError):  # some file systems have no locks
                _take(lock, wait=True)
                lock.write(_this_machine())
            (work / "new").mkdir()
            try:
                yield work
            finally:
                with suppress(OSError):
                    _empty(work)
    finally:
        if not files_in(work / "old"):
            shutil.rmtree(work, ignore_errors=True)


def clear_dead_runs(folder: Path) -> None:
    """Remove what killed runs left in `folder`, which holds patients' data. Name whatever has to stay."""
    for path in sorted(folder.glob(".pals-*")):
        if not _HIDDEN.fullmatch(path.name) or path.is_symlink():
            continue
        try:
            _clear_if_dead(path)
        except FileNotFoundError:  # its run has just ended
            continue
        except OSError as error:
            warn(
                f"{path} may hold patients' data from a run that was killed, and was not removed: "
                f"{error.strerror or error}. Once no run is writing there, take what you need from it and delete it."
            )


def earlier_runs(folder: Path) -> list[list[str]]:
    """The names of the files that each run wrote to `folder`, the latest run last."""
    try:
        runs = json.loads((folder / MANIFEST).read_text(encoding="utf-8"))["runs"]
        inside = folder.resolve()
        return [[name for name in run if inside in (folder / name).resolve().parents] for run in runs]
    except (OSError, ValueError, KeyError, TypeError):
        return []


def files_in(folder: Path) -> list[str]:
    return sorted(path.relative_to(folder).as_posix() for path in folder.rglob("*") if path.is_file())


def _clear_if_dead(path: Path) -> None:
    with ExitStack() as stack:
        known_dead = False
        if (path / _LOCK).exists():
            lock = stack.enter_context((path / _LOCK).open("rb+", buffering=0))
            try:
                _take(lock, wait=False)
                known_dead = lock.read() == _this_machine()  # on a network drive, another's lock may not show
            except (BlockingIOError, PermissionError):  # the second is how Windows says that it is held
                return
            except OSError:
                pass
        if not known_dead:
            changed = max(each.lstat().st_mtime for each in (path, *path.rglob("*")))
            if time.time() - changed < _ABANDONED:
                if path.is_file() or any((path / side).exists() for side in ("new", "old")):
                    raise OSError("it changed within the last hour, so its run may be alive")
                return
        if path.is_file():
            return path.unlink()
        _empty(path)
    shutil.rmtree(path)


def _empty(work: Path) -> None:
    """Delete the files in `work`. If publishing stopped half way, first undo its moves, from the last to the first."""
    folder, new, old = work.parent, work / "new", work / "old"
    waiting, aside = files_in(new), files_in(old)
    if waiting and aside:
        arrived = []
        if MANIFEST not in waiting:  # it is the first to arrive, and names the rest
            last = next(reversed(earlier_runs(folder)), [])
            if all(name in last and not (folder / name).exists() for name in waiting):
                arrived = [name for name in (MANIFEST, *last) if (folder / name).exists()]
        if any((folder / name).exists() and name not in arrived for name in aside):
            raise OSError("its folder 'old' has earlier results, whose names other files have since taken")
        for name in reversed(arrived):
            (folder / name).replace(new / name)
        for name in reversed(aside):
            (old / name).replace(folder / name)
    for side in (old, new):
        if side.exists():
            shutil.rmtree(side)


def _take(lock: IO[bytes], *, wait: bool) -> None:
    if sys.platform == "win32":
        import msvcrt

        msvcrt.locking(lock.fileno(), msvcrt.LK_LOCK if wait else msvcrt.LK_NBLCK, 1)
    else:
        import fcntl

        fcntl.flock(lock, fcntl.LOCK_EX | (0 if wait else fcntl.LOCK_NB))


def _this_machine() -> bytes:
    return os.fsencode(f"{platform.node()}\n")
