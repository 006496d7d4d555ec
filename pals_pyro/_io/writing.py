"""Write results so that a failure loses nothing and no input is overwritten."""

from __future__ import annotations

import json
import os
import re
from collections.abc import Iterable, Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import TYPE_CHECKING, Any, TypeAlias

from pals_pyro._errors import PalsError
from pals_pyro._io.access import PRIVATE_FILE, copy_access, openness
from pals_pyro._io.staging import MANIFEST, clear_dead_runs, earlier_runs, files_in, staging_in

if TYPE_CHECKING:
    import pandas as pd

PathLike: TypeAlias = str | os.PathLike[str]

_IDS = ["id", "case", "source"]
SPARE = "no-report-"  # before the names of a run that must not take the place of the earlier one


def write_results(frame: pd.DataFrame, path: PathLike) -> None:
    """`write_table`, for figures that people read: they keep six digits. Columns of ids are left as they are."""
    frame = frame.copy()
    for name in frame.select_dtypes("floating").columns.difference(_IDS, sort=False):
        frame[name] = frame[name].map(
            lambda value: float(f"{value:z.6g}" if abs(value) < 1e5 else f"{value:.0f}")
        )
    write_table(frame, path)


def write_table(frame: pd.DataFrame, path: PathLike) -> None:
    """Write CSV in UTF-8, atomically, with floats in full. The index is written only if it has a name.

    Text that a spreadsheet would run as a formula gets a leading apostrophe, which `read_table` removes.
    """
    import pandas as pd

    from pals_pyro._io.cells import FORMULA

    risky, number = re.compile(rf"{FORMULA}|[\t\r]"), re.compile(r"-\d+(\.\d+)?")

    def guard(cell: Any) -> Any:
        if not isinstance(cell, str):
            return cell
        return f"'{cell}" if risky.match(cell) and not number.fullmatch(cell) else cell

    levels = [level for level in frame.index.names if level is not None and level not in frame.columns]
    frame = (frame.reset_index(levels) if levels else frame).reset_index(drop=True)
    safe = pd.DataFrame(
        {
            k: column if column.dtype.kind in "biufmM" else pd.Series(map(guard, column), dtype=object)
            for k, (_, column) in enumerate(frame.items())
        }
    )
    with atomic_file(path) as temporary:
        safe.to_csv(
            temporary,
            header=[guard(str(name)) for name in frame.columns],
            index=False,
            encoding="utf-8",
            # The writer quotes a cell for a carriage return only if the line end has one.
            lineterminator="\r\n" if _has_return(safe) else "\n",
        )


def _has_return(frame: pd.DataFrame) -> bool:
    return any("\r" in str(cell) for _, column in frame.items() if column.dtype == object for cell in column)


@contextmanager
def atomic_file(path: PathLike) -> Iterator[Path]:
    """Yield a temporary path with the same suffix. It replaces `path` only if the block succeeds."""
    path = Path(path).expanduser()
    if path.is_dir():
        raise PalsError(f"{path} is a folder. Give a file name, such as {path / 'results.csv'}.")
    if path.exists() and not path.is_file():
        raise PalsError(f"{path} is a device or a pipe. Give the name of an ordinary file.")
    path = path.resolve()
    with staging_in(path.parent) as work:
        temporary = work / "new" / path.name
        if path.exists():
            temporary.touch(PRIVATE_FILE)  # until it is complete, and takes over the old file's rights
        yield temporary
        with temporary.open("rb+") as written:
            os.fsync(written.fileno())
        if path.exists():
            copy_access(path, temporary)
        temporary.replace(path)


@contextmanager
def output_folder(path: PathLike, inputs: Iterable[PathLike] = ()) -> Iterator[Path]:
    """Yield an empty staging folder whose files move into `path` only if the block succeeds.

    They replace all the files of each earlier run with which they share a name, and are no more open than
    those were. Other files stay.
    """
    folder, inputs = Path(path).expanduser(), list(inputs)
    refuse_overwrite(folder, inputs, names=())
    is_new = not folder.exists()
    try:
        with staging_in(folder) as work:
            yield work / "new"
            _publish(work, folder, inputs)
    finally:
        if is_new:
            with suppress(OSError):
                folder.rmdir()  # succeeds only if nothing was published


def spare_earlier_run(staging: Path, path: PathLike) -> bool:
    """Rename the staged files if they would replace a run in the folder `path`, and say whether they were renamed.

    They then stand beside that run, until the next one replaces both.
    """
    folder, names = Path(path).expanduser(), files_in(staging)
    runs = [run for run in earlier_runs(folder) if not set(run).isdisjoint(names)]
    if clash := any((folder / name).is_file() for run in runs for name in run):
        for name in names:
            (staging / name).replace(staging / f"{SPARE}{name}")
    return clash


def refuse_overwrite(out: PathLike, inputs: Iterable[PathLike], names: Iterable[str] | None = None) -> None:
    """Refuse an output file or folder that can't be written, or only at the cost of the user's files.

    `names` are the files to be written in the folder `out`. Without them, no input may lie directly in it.
    With them, what killed runs left there is cleared first, since one may have moved the record of results aside.
    """
    out, sources = Path(out).expanduser(), [split_sheet(path)[0] for path in inputs]
    targets = [out / name for name in ([source.name for source in sources] if names is None else names)]
    for target in (out, *targets):
        if _is_among(target, sources):
            raise PalsError(f"Writing to {out} could overwrite the input {target}. Choose another --out.")
    existing = next(place for place in (out, *out.absolute().parents) if place.exists())
    if not existing.is_dir() and (existing != out or names is not None):
        raise PalsError(f"Can't make the folder for {out}: {existing} is a file. Choose another --out.")
    if not os.access(existing, os.W_OK):
        raise PalsError(f"You have no permission to write to {existing}. Choose another --out.")
    if names is not None:
        clear_dead_runs(out)
        ours = {out / name for run in earlier_runs(out) for name in run}
        for target in targets:
            if target.is_dir() or (target.exists() and target not in ours):
                raise PalsError(
                    f"{target} exists and is not an earlier result of pals. Move it, or choose another --out."
                )


def split_sheet(source: PathLike) -> tuple[Path, str | None]:
    """The file and the sheet in "book.xlsx#Sheet"."""
    path = Path(source).expanduser()
    parts = re.fullmatch(r"(.*\.xls[xm])#(.+)", str(path), re.IGNORECASE)
    return (Path(parts[1]), parts[2]) if parts and not path.exists() else (path, None)


def _is_among(path: Path, others: Iterable[Path]) -> bool:
    return path.exists() and any(other.exists() and path.samefile(other) for other in others)


def _plain(names: list[str]) -> set[str]:
    return {name.removeprefix(SPARE) for name in names}


def _publish(work: Path, folder: Path, inputs: list[PathLike]) -> None:
    new, old = work / "new", work / "old"
    names = [name for name in files_in(new) if name != MANIFEST]
    refuse_overwrite(folder, inputs, names)
    runs, sources = earlier_runs(folder), [split_sheet(path)[0] for path in inputs]
    kept = [run for run in runs if set(names).isdisjoint({*run, *_plain(run)})]
    stale = {name for run in runs if run not in kept for name in run} | {MANIFEST}
    (new / MANIFEST).write_text(json.dumps({"runs": [*kept, names]}), encoding="utf-8")

    leaving = [name for name in sorted(stale) if (folder / name).is_file()]
    related = [folder / name for run in runs if _plain(run) & _plain(names) for name in run]
    strictest = min(filter(Path.is_file, related), key=openness, default=None)
    for name in (MANIFEST, *names):
        if (forerunner := folder / name if name in leaving else strictest) is not None:
            copy_access(forerunner, new / name)
    moves = [(folder / name, old / name) for name in leaving if not _is_among(folder / name, sources)]
    moves += [(new / name, folder / name) for name in (MANIFEST, *names)]
    begun = []
    try:
        for source, target in moves:
            target.parent.mkdir(parents=True, exist_ok=True)
            begun.append((source, target))
            source.replace(target)
    except BaseException:
        for source, target in reversed(begun):
            if not source.exists():
                target.replace(source)
        raise
