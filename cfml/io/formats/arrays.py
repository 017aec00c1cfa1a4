"""Numeric arrays from NPY, NPZ, MATLAB and HDF5 files. Sizes are checked before anything is loaded."""

import math
import zipfile
from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import IO, Any

import numpy as np

from cfml.errors import InputError, suggest
from cfml.text import check_size

SUFFIXES = (".npy", ".npz", ".mat", ".h5", ".hdf5", ".hdf")
MAX_VALUES = 250_000_000
_MAX_BYTES = 20_000_000_000
_MATLAB_NUMBERS = (
    "double",
    "single",
    "sparse",
    *(f"{sign}int{bits}" for sign in ("", "u") for bits in (8, 16, 32, 64)),
)

Shape = tuple[int, ...]
Variables = dict[str, tuple[Shape, Callable[[], Any]]]
"""Each numeric variable's shape, and how to load it."""


def read_array(path: Path, variable: str | None, what: str = "gains") -> np.ndarray:
    """The named variable, or one called `what`, or the only matrix, in the orientation that its author saw."""
    check_size(path, _MAX_BYTES)
    with unreadable_as_error(path), path.open("rb") as file:
        variables = _list_variables(path, file, what == "serves")
        matrices = [name for name, (shape, _) in variables.items() if sum(size > 1 for size in shape) > 1]
        candidates = matrices or [name for name, (shape, _) in variables.items() if math.prod(shape) > 1] or variables
        shape, load = variables[choose(path, variable, variables, [what] if what in variables else candidates, what)]
        if math.prod(shape) > MAX_VALUES:
            raise InputError(f"{path} holds {math.prod(shape):,} values, past the limit of {MAX_VALUES:,}; split it")
        values = load()
    if values.dtype.kind == "c" or values.dtype.names:
        raise InputError(
            f"{path} holds complex values; give large-scale gains, the mean of |h|² over antennas and fading"
        )
    if values.dtype.kind not in ("biuf" if what == "serves" else "iuf"):
        raise InputError(f"{path} holds {values.dtype} values; save plain real numbers")
    return np.asarray(values, dtype=np.float64)


def choose(path: Path, wanted: str | None, names: Iterable[str], candidates: Iterable[str], what: str = "gains") -> str:
    """The variable or sheet that the user named, or the only one that can be meant."""
    names, candidates = list(names), list(candidates)
    if not names:
        raise InputError(f"{path} holds no numeric array; save the gains as a plain matrix")
    if wanted is not None:
        matches = [wanted] if wanted in names else [name for name in names if name.lower() == wanted.strip("/").lower()]
        if len(matches) != 1:
            raise InputError(f"{path} has no variable {wanted}; {suggest(wanted, names)}")
        return matches[0]
    if len(candidates) > 1:
        flag = "--power-variable, or as FILE@NAME" if what == "power_mw" else "--variable"
        remedy = "call it serves" if what == "serves" else f"pick the {what} with {flag}"
        raise InputError(f"{path} has several candidates ({', '.join(candidates)}); {remedy}")
    return candidates[0]


@contextmanager
def unreadable_as_error(path: Path) -> Iterator[None]:
    """The format libraries fail on a damaged file with every kind of exception."""
    try:
        yield
    except (InputError, PermissionError):
        raise
    except Exception as error:
        raise InputError(f"{path} is damaged or is not a {path.suffix} file ({error}); save it again") from None


def _list_variables(path: Path, file: IO[bytes], logical: bool) -> Variables:
    kinds = (*_MATLAB_NUMBERS, "logical") if logical else _MATLAB_NUMBERS
    start = file.read(520)
    file.seek(0)
    if start.startswith(b"\x93NUMPY"):
        return _numpy_variable(path, path.stem, lambda: path.open("rb"))
    if start.startswith(b"PK"):
        archive, variables = zipfile.ZipFile(file), Variables()
        for name in archive.namelist():
            variables |= _numpy_variable(path, name.removesuffix(".npy"), lambda name=name: archive.open(name))  # type: ignore[misc]
        return variables
    if b"\x89HDF" in (start[:4], start[512:516]):
        return _hdf5_variables(file, kinds, matlab=start.startswith(b"MATLAB") or path.suffix.lower() == ".mat")
    if path.suffix.lower() != ".mat":
        raise ValueError("it does not start like one")
    return _matlab_variables(file, kinds)


def _numpy_variable(path: Path, name: str, reopen: Callable[[], IO[bytes]]) -> Variables:
    formats = np.lib.format
    with reopen() as file:
        old = formats.read_magic(file) == (1, 0)
        shape, _, dtype = (formats.read_array_header_1_0 if old else formats.read_array_header_2_0)(file)
    if dtype.hasobject and path.suffix.lower() == ".npy":
        raise InputError(f"{path} holds pickled objects, which could run code; save a plain numeric array")

    def load() -> np.ndarray:
        with reopen() as file:
            return formats.read_array(file, allow_pickle=False)

    return (
        {name: (shape, load)}
        if dtype.kind in "iufc" or (dtype.kind == "b" and (name == "serves" or path.suffix.lower() == ".npy"))
        else {}
    )


def _hdf5_variables(file: IO[bytes], kinds: tuple[str, ...], matlab: bool) -> Variables:
    """MATLAB's v7.3 files are HDF5 with the axes reversed. Links and data in other files are not followed."""
    import h5py

    variables = Variables()

    def visit(name: str, item: Any) -> None:
        if not isinstance(item, h5py.Dataset) or name.startswith("#") or item.external or item.is_virtual:
            return
        kind = item.attrs.get("MATLAB_class", "double")
        numeric = (kind.decode() if isinstance(kind, bytes) else kind) in kinds
        if numeric and item.shape and (item.dtype.kind in "biufc" or item.dtype.names == ("real", "imag")):
            reverse = matlab or "MATLAB_class" in item.attrs
            variables[name] = item.shape, lambda: item[()].T if reverse else item[()]

    h5py.File(file, "r").visititems(visit)
    return variables


def _matlab_variables(file: IO[bytes], kinds: tuple[str, ...]) -> Variables:
    from scipy.io import loadmat, whosmat

    def loader(name: str) -> Callable[[], np.ndarray]:
        def load() -> np.ndarray:
            file.seek(0)
            values = loadmat(file, variable_names=[name])[name]
            return values.toarray() if hasattr(values, "toarray") else values

        return load

    return {name: (shape, loader(name)) for name, shape, kind in whosmat(file) if kind in kinds}
