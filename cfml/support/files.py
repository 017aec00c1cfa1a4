"""Writing files so that nothing is lost: whole or not at all, and only where cfml may write."""

import csv
import hashlib
import json
import os
import secrets
import shutil
from collections.abc import Iterable, Iterator, Sequence
from contextlib import contextmanager, suppress
from itertools import chain
from pathlib import Path
from typing import Any

import numpy as np

from cfml.support.errors import InputError

_PARTIAL, _WAITING = ".partial-", ".new-results"


@contextmanager
def atomic_path(path: Path) -> Iterator[Path]:
    """A temporary name beside `path`, which takes its place if the block succeeds."""
    temporary = path.with_name(f"{_PARTIAL}{secrets.token_hex(4)}-{path.name}")
    try:
        yield temporary
        with temporary.open("rb+") as written:
            os.fsync(written.fileno())
        temporary.replace(path)
    finally:
        temporary.unlink(missing_ok=True)


@contextmanager
def together(folder: Path, outdated: Sequence[str] = ()) -> Iterator[Path]:
    """A temporary folder whose files replace those of a claimed `folder`: all of them, or none. The `outdated` patterns
    match earlier files that may have no successor.

    One rename makes the new files safe. If they cannot all move in after that, the old ones are put back, and the next
    claim of the folder moves them in. So it does if the process dies on the way.
    """
    staging = folder / f"{_PARTIAL}{secrets.token_hex(4)}"
    new, old = staging / "new", staging / "old"
    try:
        new.mkdir(parents=True)
        yield new
        old.mkdir()
        names = {path.name for path in chain(new.iterdir(), *map(folder.glob, outdated))}
        for name in (name for name in names if (folder / name).exists()):
            _duplicate(folder / name, old / name)
        staging.replace(folder / _WAITING)
    finally:
        shutil.rmtree(staging, ignore_errors=True)
    _move_in(folder)


def _move_in(folder: Path) -> None:
    """The results that are waiting in a folder."""
    waiting = folder / _WAITING
    # Hidden files vouch for the others, and so come last.
    names = sorted({path.name for path in waiting.glob("*/*")}, reverse=True)
    try:
        for name in names:
            _mirror(waiting / "new" / name, folder / name)
    except BaseException as error:
        for each in names:
            with suppress(OSError):
                _mirror(waiting / "old" / each, folder / each)
        if not isinstance(error, PermissionError):
            raise
        raise InputError(
            f"{folder / name} cannot be replaced ({error.strerror}); if another program has it open, close it. The new "
            f"results are safe in {waiting / 'new'}, and the next run into this folder moves them in"
        ) from None
    done = waiting.replace(folder / f"{_PARTIAL}{secrets.token_hex(4)}")
    shutil.rmtree(done, ignore_errors=True)


def _mirror(source: Path, target: Path) -> None:
    """Make the target as the source is, whether that is a file or is missing."""
    if not source.exists():
        return target.unlink(missing_ok=True)
    with atomic_path(target) as temporary:
        _duplicate(source, temporary)


def _duplicate(source: Path, target: Path) -> None:
    try:
        os.link(source, target)
    except OSError:  # some file systems have no hard links
        shutil.copy2(source, target)


def check_new_file(path: Path, suffixes: Sequence[str]) -> None:
    """For a kind of file in which cfml could not tell its own work from the user's."""
    if path.suffix.lower() not in suffixes:
        raise InputError(f"{path} must be a new file that ends in {' or '.join(suffixes)}")
    if path.exists():
        raise InputError(f"{path} already exists, and is not replaced; delete it, or name a new file")


def write_bytes(path: Path, content: bytes) -> None:
    with atomic_path(path) as temporary:
        temporary.write_bytes(content)


def write_json(path: Path, content: Any, indent: int | None = 1) -> None:
    write_bytes(path, (json.dumps(plain(content), indent=indent, allow_nan=False) + "\n").encode())


def write_arrays(path: Path, content: dict[str, Any], cells: Sequence[str] = ()) -> None:
    """As NPZ, or else as MAT. There the lists of text named in `cells` become cell arrays, and whole numbers doubles:
    MATLAB rounds all arithmetic on an integer."""
    with atomic_path(path) as temporary, temporary.open("wb") as file:
        if path.suffix.lower() == ".npz":
            return np.savez(file, **content)
        from scipy.io import savemat

        doubles = {key: 1.0 * array for key, each in content.items() if (array := np.asarray(each)).dtype.kind in "iu"}
        savemat(file, content | doubles | {key: np.array(content[key], object) for key in cells})


def source_digest(holding: bytes = b"") -> str:
    """Of cfml's own source files, or of those that hold some text."""
    sources = (path.read_bytes() for path in sorted(Path(__file__).parents[1].rglob("*.py")))
    return hashlib.sha256(b"".join(text for text in sources if holding in text)).hexdigest()[:12]


def plain(value: Any) -> Any:
    """The value in the types of strict JSON, with null for what is not finite."""
    if isinstance(value, np.ndarray | np.generic):
        return value.tolist() if np.isfinite(value).all() else plain(value.tolist())
    if isinstance(value, dict):
        return {key: plain(item) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return [plain(item) for item in value]
    return None if isinstance(value, float) and not np.isfinite(value) else value


def write_csv(path: Path, header: Sequence[str], rows: Iterable[Sequence[Any]]) -> None:
    """Text that a spreadsheet would run as a formula gets a leading apostrophe."""
    with atomic_path(path) as temporary, temporary.open("w", newline="", encoding="utf-8") as file:
        writer = csv.writer(file)
        writer.writerow(header)
        for row in rows:
            writer.writerow(f"'{x}" if isinstance(x, str) and x.startswith(tuple("=+-@\t\r")) else x for x in row)


@contextmanager
def claim_folder(path: Path, kind: str, shared: bool = False) -> Iterator[None]:
    """Make or re-enter an output folder of this kind, and lock it until the block or the process ends.

    Shared holders admit each other, but not an exclusive one. A marker file tells cfml's folders from the user's.
    """
    from filelock import FileLock, Timeout

    marker = path / f".cfml-{kind}"
    if path.exists() and (not path.is_dir() or (any(path.iterdir()) and not marker.exists())):
        raise InputError(f"{path} holds something other than a cfml {kind}; choose a new or empty folder")
    path.mkdir(parents=True, exist_ok=True)
    marker.touch()
    own = FileLock(path / (f".lock-{secrets.token_hex(4)}" if shared else ".lock"), timeout=0)
    try:
        with FileLock(path / ".gate", timeout=60):
            for other in path.glob(".lock" if shared else ".lock-*"):
                with FileLock(other, timeout=0):
                    pass
            own.acquire()
    except Timeout:
        raise InputError(f"another run is writing {path}; wait for it, or choose another folder") from None
    try:
        if not shared:
            for stale in (*path.glob(f"{_PARTIAL}*"), *path.glob(".lock-*")):
                shutil.rmtree(stale) if stale.is_dir() else stale.unlink(missing_ok=True)
            if (path / _WAITING).exists():
                _move_in(path)
        yield
    finally:
        own.release()
