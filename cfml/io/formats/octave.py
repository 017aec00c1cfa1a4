"""Octave's own formats: the text that `save` writes by default, and `-binary`. Arrays are in column order."""

import math
import re
import struct
from collections import deque
from typing import IO

import numpy as np
from scipy.sparse import coo_array, csc_array

from cfml.io.formats.tree import Array, Tree, cell_array, loaded

_STORED = ("u1", "u2", "u4", "i1", "i2", "i4", "f4", "f8", "u8", "i8")
"""What a binary array's doubles were narrowed to, by its code."""


class UnknownTypeError(Exception):
    """A binary file gives no way past a variable of a type that is not known."""


def text_tree(text: str) -> Tree:
    blocks = deque(re.split(r"^# name: ", text, flags=re.MULTILINE)[1:])
    tree: dict[str, Tree] = {}
    while blocks:
        tree.update([_text_variable(blocks)])
    return tree


def _text_variable(blocks: deque[str]) -> tuple[str, Tree]:
    name, _, block = blocks.popleft().partition("\n")
    notes = dict(re.findall(r"^# (\w+): (.*)$", block, re.MULTILINE))
    kind = notes["type"].removeprefix("global ").strip()
    body = re.sub(r"^#.*\n", "", block, flags=re.MULTILINE)
    if kind.endswith("string"):
        return name, body.strip("\n") if notes.get("elements") == "1" else None
    if "ndims" in notes:
        sizes, _, body = body.partition("\n")
        shape = tuple(map(int, sizes.split()))
    else:
        shape = int(notes.get("rows", 1)), int(notes.get("columns", 1))
    if kind == "cell":
        return name, cell_array([_text_variable(blocks)[1] for _ in range(math.prod(shape))], shape)
    if "length" in notes:  # a struct's fields; or what a function handle or an object has captured
        inner = dict(_text_variable(blocks) for _ in range(int(notes["length"])))
        return name, inner if kind.endswith("struct") else None
    if not re.fullmatch(r"(sparse )?(float |u?int\d+ )?(complex |bool )?(matrix|scalar|bool)", kind):
        return name, None

    def load() -> np.ndarray:
        values = np.array(re.sub(r"[(),]", " ", re.sub(r"\bNA\b", "NaN", body)).split(), float)
        if kind.startswith("sparse"):
            rows, columns, *parts = values.reshape(int(notes["nnz"]), 3 + ("complex" in kind)).T
            entries = parts[0] + 1j * parts[1] if "complex" in kind else parts[0]
            return coo_array((entries, (rows.astype(int) - 1, columns.astype(int) - 1)), shape).toarray()
        values = values.view(complex) if "complex" in kind else values
        return values.reshape(shape, order="F" if "ndims" in notes else "C")

    return name, Array(shape, load, "bool" in kind)


def binary_tree(file: IO[bytes]) -> Tree:
    reader, tree = _Binary(file), dict[str, Tree]()
    size = file.seek(0, 2)
    file.seek(11)
    while file.tell() < size:
        tree.update([reader.variable()])
    return tree


class _Binary:
    def __init__(self, file: IO[bytes]) -> None:
        self.file, self.order = file, "<" if file.read(10).endswith(b"L") else ">"

    def variable(self) -> tuple[str, Tree]:
        name, _, _, kind = self._text(), self._text(), self.file.read(2), self._text()
        if kind == "scalar struct":
            return name, dict(self.variable() for _ in range(self._whole()))
        if kind in ("double_range", "range"):
            self.file.read(25)
            return name, None
        if kind.startswith("sparse") and "complex" not in kind:
            return name, self._sparse("bool" in kind)
        if kind.endswith("scalar") or kind == "bool":
            return name, self._array(kind, (1, 1))
        if not re.fullmatch(r"cell|struct|\w*string|null_matrix|(float |u?int\d+ )?(complex |bool )?matrix", kind):
            raise UnknownTypeError(f"{name}, a {kind}")
        shape = tuple(self._whole() for _ in range(-self._whole()))
        if kind == "cell":
            return name, cell_array([self.variable()[1] for _ in range(math.prod(shape))], shape)
        if kind == "struct":
            return name, dict(self.variable() for _ in range(self._whole()))
        if kind.endswith("string"):
            return name, self.file.read(math.prod(shape)).decode(errors="replace")
        return name, self._array(kind, shape)

    def _array(self, kind: str, shape: tuple[int, ...]) -> Array:
        whole = re.match(r"u?int\d+|bool", kind)
        values = self._values(whole[0] if whole else None, math.prod(shape) * (1 + ("complex" in kind)))
        return loaded((values.astype(float).view(complex) if "complex" in kind else values).reshape(shape, order="F"))

    def _sparse(self, logical: bool) -> Array:
        _, rows, columns, count = (self._whole() for _ in range(4))
        starts, places = self._values("i4", columns + 1), self._values("i4", count)
        matrix = csc_array((self._values("bool" if logical else None, count), places, starts), (rows, columns))
        matrix.check_format()
        return Array((rows, columns), matrix.toarray, logical)

    def _values(self, stored: str | None, count: int) -> np.ndarray:
        dtype = np.dtype(stored or _STORED[self.file.read(1)[0]])
        return np.frombuffer(self.file.read(count * dtype.itemsize), self.order + dtype.str[1:], count).astype(dtype)

    def _whole(self) -> int:
        return struct.unpack(f"{self.order}i", self.file.read(4))[0]

    def _text(self) -> str:
        size = self._whole()
        if len(text := self.file.read(size)) != size:
            raise ValueError("it is cut short")
        return text.decode(errors="replace")
