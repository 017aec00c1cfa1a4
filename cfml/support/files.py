"""Writing files so that nothing is lost: whole or not at all, and only where cfml may write."""

import csv
import hashlib
import json
import os
import secrets
import shutil
from collections.abc import Iterable, Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import numpy as np

from cfml.support.errors import InputError

_PARTIAL = ".partial-"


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
    """A temporary folder whose files move into `folder` once all are written, so that old and new never mix.
    The `outdated` patterns match earlier files that may have no successor."""
    staging = folder / f"{_PARTIAL}{secrets.token_hex(4)}"
    staging.mkdir()
    try:
        yield staging
        written = sorted(staging.iterdir(), reverse=True)  # hidden files, which vouch for the others, come last
        for path in [*written[::-1], *(old for pattern in outdated for old in folder.glob(pattern))]:
            (folder / path.name).unlink(missing_ok=True)
        for path in written:
            path.replace(folder / path.name)
    finally:
        shutil.rmtree(staging, ignore_errors=True)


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
    """As NPZ, or else as MAT, where the lists of text named in `cells` become cell arrays."""
    with atomic_path(path) as temporary, temporary.open("wb") as file:
        if path.suffix.lower() == ".npz":
            return np.savez(file, **content)
        from scipy.io import savemat

        savemat(file, content | {key: np.array(content[key], object) for key in cells})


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
        yield
    finally:
        own.release()
