"""Where caches go when neither the install nor the home folder can be written."""

import getpass
import os
import stat
import tempfile
from contextlib import suppress
from pathlib import Path

_HOME_VARIABLES = ("MPLCONFIGDIR", "WANDB_CONFIG_DIR", "WANDB_CACHE_DIR")


def private_folder(name: str) -> Path | None:
    """A lasting one among the temporary files, which only this user can reach; or None. Compiled code is loaded from
    it, so one that somebody else has made, or could write to, is not used."""
    with suppress(OSError):
        user = os.getuid() if hasattr(os, "getuid") else getpass.getuser()
        folder = Path(tempfile.gettempdir()) / f"cfml-{user}"
        folder.mkdir(mode=0o700, exist_ok=True)
        found = folder.lstat()
        if stat.S_ISDIR(found.st_mode) and (os.name == "nt" or (found.st_uid == user and not found.st_mode & 0o077)):
            (folder / name).mkdir(exist_ok=True)
            return folder / name
    return None


def stand_in_for_home() -> None:
    """Give Matplotlib and W&B folders of their own, if they cannot have their usual ones and were not told others."""
    if os.access(os.path.expanduser("~"), os.W_OK):  # noqa: PTH111  # Path.home raises if there is none
        return
    for variable in _HOME_VARIABLES:
        if variable not in os.environ and (folder := private_folder(variable.lower())):
            os.environ[variable] = str(folder)
