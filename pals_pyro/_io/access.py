"""Who may read a result. Results about patients may have been made private, and replacing them must keep that."""

import os
import shutil
import stat
import sys
from contextlib import suppress
from pathlib import Path

PRIVATE_FILE = 0o600
# On Windows, Python gives a folder of mode 0o700 an access list for its owner alone, in place of the inherited one.
# Files keep that list when they move out, so colleagues could not open the results in a shared folder.
PRIVATE_FOLDER = 0o777 if sys.platform == "win32" else 0o700


def copy_access(old: Path, new: Path) -> None:
    """Give `new` the mode, access list, group and owner of `old`, as far as this user may."""
    before, times = old.stat(), new.stat()
    shutil.copystat(old, new)
    os.utime(new, ns=(times.st_atime_ns, times.st_mtime_ns))
    if hasattr(os, "chown"):
        for owner, group in ((-1, before.st_gid), (before.st_uid, -1)):
            with suppress(OSError):
                os.chown(new, owner, group)
    if new.stat().st_gid != before.st_gid:  # the rights of one group must not pass to another
        new.chmod(stat.S_IMODE(before.st_mode) & ~stat.S_IRWXG)


def openness(path: Path) -> tuple[bool, bool]:
    """Whether everyone may read the file, and whether its group may."""
    mode = path.stat().st_mode
    return bool(mode & stat.S_IROTH), bool(mode & stat.S_IRGRP)
