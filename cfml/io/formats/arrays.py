"""The variables of a file of arrays, and the choice among them."""

import json
import math
import pickle
import zipfile
from collections.abc import Callable, Iterable
from contextlib import AbstractContextManager, nullcontext
from functools import partial
from pathlib import Path
from typing import IO

import numpy as np

from cfml.io.formats.opening import Opened, unreadable_as_error
from cfml.io.formats.tree import Array, Tree, leaves, tree_of
from cfml.support.errors import InputError, suggest

MAX_VALUES = 250_000_000
_MAX_TEXT = 1_000_000_000


class Workspace:
    """Sizes are known, and are checked, before an array is loaded."""

    def __init__(self, source: Opened) -> None:
        self.path = source.path
        with unreadable_as_error(self.path):
            found = leaves(_tree(source))
        self.arrays = {name: leaf for name, leaf in found.items() if isinstance(leaf, Array)}
        self.names = {name: leaf for name, leaf in found.items() if not isinstance(leaf, Array)}

    def load(self, name: str, most: int = MAX_VALUES) -> np.ndarray:
        size = math.prod(self.arrays[name].shape)
        if size > most:
            raise InputError(f"{self.path} holds {size:,} values, over the maximum of {most:,}; split it")
        with unreadable_as_error(self.path):
            return self.arrays[name].load()


def last_name(name: str) -> str:
    """A variable's own name, without its structs or groups."""
    return name.rpartition("/")[2]


def choose(path: Path, wanted: str | None, names: Iterable[str], candidates: Iterable[str], remedy: str) -> str:
    """The variable, column or sheet that the user named, or the only one that can be meant."""
    names, candidates = list(names), list(candidates)
    if not names or not (wanted or candidates):
        raise InputError(f"{path} holds no numeric array that fits; save a plain matrix")
    if wanted is None:
        if len(candidates) > 1:
            raise InputError(f"{path} has several candidates ({', '.join(candidates):.300}); {remedy}")
        return candidates[0]
    spellings = {spelling.strip("/").lower() for spelling in (wanted, wanted.replace(".", "/"))}
    for matches in (
        [name for name in names if name == wanted],
        [name for name in names if name.lower() in spellings],
        [name for name in names if last_name(name).lower() in spellings],
    ):
        if len(matches) == 1:
            return matches[0]
    raise InputError(f"{path} has no variable {wanted}; {suggest(wanted, names)}")


def _tree(source: Opened) -> Tree:
    """Each library loads only when its kind of file comes."""
    path, file = source.path, source.file
    if source.kind == "npy":
        return {path.stem: _numpy_array(lambda: nullcontext(file), path)}
    if source.kind == "npz":
        archive = zipfile.ZipFile(file)
        return {name.removesuffix(".npy"): _numpy_array(partial(archive.open, name)) for name in archive.namelist()}
    if source.kind == "json":
        return tree_of(json.load(file))
    if source.kind == "torch":
        import torch

        try:
            return tree_of(torch.load(file, "cpu", weights_only=True))
        except pickle.UnpicklingError:
            raise InputError(
                f"{path} holds objects that could run code; save plain tensors, or a dict of them"
            ) from None
    if source.kind == "hdf5":
        from cfml.io.formats.hdf5 import hdf5_tree

        return hdf5_tree(file, matlab=file.read(6) == b"MATLAB" or source.suffix == ".mat")
    if source.kind == "matlab":
        from cfml.io.formats.matlab import matlab_tree

        return matlab_tree(file)
    from cfml.io.formats import octave

    if source.size > _MAX_TEXT:
        raise InputError(f"{path} is over the maximum of {_MAX_TEXT / 1e9:g} GB for Octave's formats; save it with -v7")
    if source.kind == "octave-text":
        return octave.text_tree(file.read().decode(errors="replace").replace("\r\n", "\n"))
    try:
        return octave.binary_tree(file)
    except octave.UnknownTypeError as error:
        raise InputError(f"{path} holds {error}, which cfml cannot pass over; save without it, or with -v7") from None


def _numpy_array(reopen: Callable[[], AbstractContextManager[IO[bytes]]], alone: Path | None = None) -> Tree:
    formats = np.lib.format
    with reopen() as file:
        old = formats.read_magic(file) == (1, 0)
        shape, _, dtype = (formats.read_array_header_1_0 if old else formats.read_array_header_2_0)(file)
    if dtype.hasobject and alone:
        raise InputError(f"{alone} holds pickled objects, which could run code; save a plain numeric array")

    def load() -> np.ndarray:
        with reopen() as file:
            file.seek(0)
            return formats.read_array(file, allow_pickle=False)

    if dtype.kind == "U" and len(shape) == 1 and shape[0] * dtype.itemsize < 10_000_000:
        return load().tolist()
    return Array(shape, load, dtype.kind == "b") if dtype.kind in "biufc" else None
