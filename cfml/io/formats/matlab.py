"""MAT files up to version 7, through SciPy."""

import io
from functools import partial
from typing import IO, Any

import numpy as np
from scipy.io import loadmat, whosmat
from scipy.io.matlab import MatlabFunction, MatlabOpaque, matfile_version
from scipy.sparse import issparse

from cfml.io.formats.tree import Array, Tree, cell_array, loaded

NUMBERS = ("double", "single", *(f"{sign}int{bits}" for sign in ("", "u") for bits in (8, 16, 32, 64)))
_HEADER = 128


def matlab_tree(file: IO[bytes]) -> Tree:
    tree: dict[str, Tree] = {}
    for part in [file] if matfile_version(file)[0] == 0 else _one_by_one(file):
        try:
            listed = whosmat(part)
        except TypeError:  # a string, a table, a date or another object
            continue
        for name, shape, kind in listed:
            if kind in ("struct", "cell"):
                tree[name] = _branch(_load(part, name))
            elif kind in (*NUMBERS, "sparse", "logical") and not name.startswith("__"):
                tree[name] = Array(shape, partial(_load, part, name), kind == "logical")
    return tree


class _Window(io.RawIOBase):
    """The file's header followed by one of its variables, without a copy."""

    def __init__(self, file: IO[bytes], start: int, size: int) -> None:
        self.file, self.skipped, self.size, self.place = file, start - _HEADER, _HEADER + size, 0

    def seek(self, offset: int, whence: int = 0) -> int:
        self.place = offset + (0, self.place, self.size)[whence]
        return self.place

    def read(self, size: int = -1) -> bytes:
        end = self.size if size < 0 else min(self.place + size, self.size)
        content = b""
        for first, last, shift in ((self.place, min(end, _HEADER), 0), (max(self.place, _HEADER), end, self.skipped)):
            if first < last:
                self.file.seek(first + shift)
                content += self.file.read(last - first)
        self.place += len(content)
        return content


def _one_by_one(file: IO[bytes]) -> list[Any]:
    """SciPy cannot list a file in which any variable is an object, so it is shown one variable at a time."""
    file.seek(_HEADER - 2)
    little, parts, start = file.read(2) == b"IM", [], _HEADER
    while len(tag := file.read(8)) == 8:
        size = 8 + int.from_bytes(tag[4:], "little" if little else "big")
        parts.append(_Window(file, start, size))
        start = file.seek(start + size)
    if start > file.seek(0, 2):
        raise ValueError("it is cut short")
    return parts


def _load(file: IO[bytes], name: str) -> Any:
    file.seek(0)
    values = loadmat(file, variable_names=[name])[name]
    return values.toarray() if issparse(values) else values


def _branch(value: Any) -> Tree:
    if issparse(value):
        return Array(value.shape, value.toarray)
    if not isinstance(value, np.ndarray) or isinstance(value, MatlabOpaque | MatlabFunction):
        return None
    if value.dtype.names:
        return [{key: _branch(struct[key]) for key in value.dtype.names} for struct in value.ravel("F")]
    if value.dtype.kind == "O":
        return cell_array([_branch(cell) for cell in value.ravel("F")], value.shape)
    if value.dtype.kind == "U":
        return str(value[0]) if value.size == 1 else None
    return loaded(value)
