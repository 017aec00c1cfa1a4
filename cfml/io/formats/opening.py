"""Opening a user's file: unpacked if it is gzipped, and known by its first bytes before its name."""

import gzip
import re
import tempfile
import zipfile
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from pathlib import Path
from typing import IO, NamedTuple

from cfml.support.errors import InputError
from cfml.support.text import check_size

TABLES = ("text", "workbook", "parquet")
_MAX_BYTES = 20_000_000_000
_MAX_UNPACKED = 4_000_000_000
_STARTS = {
    b"\x93NUMPY": "npy",
    b"\x89HDF": "hdf5",
    b"MATLAB 5": "matlab",
    b"Octave-1-": "octave-binary",
    b"PAR1": "parquet",
    b"\x80\x02\x8a\x0a": "torch",
    **dict.fromkeys((b"\x89PNG", b"\xff\xd8\xff", b"II*\0", b"MM\0*"), "image"),
}
_BINARY = (".npy", ".npz", ".h5", ".hdf5", ".hdf", ".xlsx", ".xlsm", ".parquet", ".pt", ".pth")
_UNREAD = (".xls", ".ods", ".pkl", ".pickle", ".zip")


class Opened(NamedTuple):
    path: Path
    file: IO[bytes]
    kind: str
    suffix: str
    """In lower case, without .gz."""
    size: int


@contextmanager
def opened(path: Path) -> Iterator[Opened]:
    check_size(path, _MAX_BYTES)
    suffix = Path(path.name.lower().removesuffix(".gz")).suffix
    if suffix in _UNREAD:
        raise InputError(f"cfml does not read {suffix} files; save {path.name} as CSV, xlsx, Parquet, NPY or MAT")
    with ExitStack() as stack:
        file: IO[bytes] = stack.enter_context(path.open("rb"))
        with unreadable_as_error(path):
            if file.read(2) == b"\x1f\x8b":
                file = stack.enter_context(tempfile.TemporaryFile())
                _unpack(path, file)
            kind, size = _kind(file, suffix), file.seek(0, 2)
        if kind == "image":
            raise InputError(
                f"{path} is an image, which cfml does not read; its levels mean dB only by its maker's scale. Load it "
                "with matplotlib.pyplot.imread, turn the levels into dB, and save those with numpy.save"
            )
        file.seek(0)
        yield Opened(path, file, kind, suffix, size)


@contextmanager
def unreadable_as_error(path: Path) -> Iterator[None]:
    """The format libraries fail on a damaged file with every kind of exception."""
    try:
        yield
    except (InputError, PermissionError, MemoryError):
        raise
    except Exception as error:
        raise InputError(f"{path} is damaged or is not a {path.suffix} file ({error}); save it again") from None


def _unpack(path: Path, target: IO[bytes]) -> None:
    with gzip.open(path) as packed:
        while block := packed.read(1 << 22):
            if target.write(block) and target.tell() > _MAX_UNPACKED:
                raise InputError(f"{path} unpacks to more than {_MAX_UNPACKED / 1e9:g} GB; unpack it first")


def _kind(file: IO[bytes], suffix: str) -> str:
    file.seek(0)
    start = file.read(1024)
    if start[512:516] == b"\x89HDF":
        return "hdf5"
    if kind := next((kind for mark, kind in _STARTS.items() if start.startswith(mark)), None):
        return kind
    if start.startswith((b"PK\x03\x04", b"PK\x05\x06")):
        parts = {name.rpartition("/")[2] for name in zipfile.ZipFile(file).namelist()}
        return "workbook" if "[Content_Types].xml" in parts else "torch" if "data.pkl" in parts else "npz"
    if suffix == ".json":
        return "json"
    if re.search(rb"^# name: \S+\r?\n# type: ", start, re.MULTILINE):
        return "octave-text"
    if suffix in _BINARY:
        raise ValueError("it does not start like one")
    return "matlab" if suffix == ".mat" and b"\0" in start else "text"  # version 4 has no mark
