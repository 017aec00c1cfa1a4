"""HDF5 files: plain ones, MATLAB's version 7.3 and Octave's. The last two store their axes reversed."""

from typing import IO, Any

import h5py
import numpy as np
from numpy.lib.recfunctions import structured_to_unstructured
from scipy.sparse import csc_array

from cfml.io.formats.matlab import NUMBERS
from cfml.io.formats.tree import Array, Tree, cell_array

_DEEPEST = 20
"""Links and cells can form a loop."""
_MOST_NAMES = 20_000


def hdf5_tree(file: IO[bytes], matlab: bool) -> Tree:
    return _branch(h5py.File(file, "r"), matlab, ())


def _branch(item: Any, reverse: bool, above: tuple[Any, ...]) -> Tree:
    if item in above or len(above) > _DEEPEST:
        return None
    kind, above = _text(item.attrs.get("MATLAB_class", "")), (*above, item)
    if isinstance(item, h5py.Dataset):
        return _dataset(item, kind, reverse or bool(kind), above)
    if not isinstance(item, h5py.Group):
        return None
    # Links, which may lead to other files, are not followed.
    own = [name for name in item if isinstance(item.get(name, getlink=True), h5py.HardLink) and name[0] != "#"]
    if "MATLAB_sparse" in item.attrs:
        rows = int(item.attrs["MATLAB_sparse"])
        return _sparse(item, ("data", "ir", "jc"), (rows, len(item["jc"]) - 1), kind == "logical")
    if "OCTAVE_NEW_FORMAT" in item.attrs and {"type", "value"} <= set(own):
        return _octave(_text(item["type"][()]), item["value"], above)
    return {name: _branch(item[name], reverse, above) for name in own}


def _dataset(item: Any, kind: str, reverse: bool, above: tuple[Any, ...]) -> Tree:
    if item.external or item.is_virtual or item.shape is None or item.attrs.get("MATLAB_empty"):
        return None
    if h5py.check_ref_dtype(item.dtype) is h5py.Reference:
        cells = [_branch(item.file[cell], reverse, above) if cell else None for cell in np.ravel(item[()])]
        return cell_array(cells, item.shape[::-1])
    if kind == "char":
        return "".join(map(chr, item[()].ravel())) if item.size < 1000 else None
    if h5py.check_string_dtype(item.dtype):
        return list(map(_text, item[()])) if item.ndim == 1 and item.size <= _MOST_NAMES else None
    if kind not in (*NUMBERS, "logical", "") or not (item.dtype.kind in "biufc" or _is_complex(item)):
        return None

    def load() -> np.ndarray:
        values = np.asarray(item[()])
        if _is_complex(item):
            parts = structured_to_unstructured(values, np.result_type(values["real"].dtype, np.float32))
            values = np.ascontiguousarray(parts).view(np.result_type(parts.dtype, np.complex64))[..., 0]
        return values.T if reverse else values

    return Array(item.shape[::-1] if reverse else item.shape, load, kind == "logical" or item.dtype.kind == "b")


def _octave(kind: str, value: Any, above: tuple[Any, ...]) -> Tree:
    if kind.startswith("sparse"):
        shape = int(value["nr"][()]), int(value["nc"][()])
        return _sparse(value, ("data", "ridx", "cidx"), shape, "bool" in kind)
    if "OCTAVE_EMPTY_MATRIX" in value.attrs or "range" in kind:
        return None
    if kind.endswith("string"):
        return value[()].tobytes().decode(errors="replace").rstrip("\0") if value.size < 1000 else None
    found = _branch(value, True, above)
    if kind == "cell" and isinstance(found, dict):
        return cell_array([found[name] for name in sorted(found) if name[0] == "_"], tuple(value["dims"][()][::-1]))
    return found._replace(logical="bool" in kind) if isinstance(found, Array) else found


def _sparse(group: Any, names: tuple[str, str, str], shape: tuple[int, int], logical: bool) -> Array:
    def load() -> np.ndarray:
        if names[0] not in group:
            return np.zeros(shape)
        values, rows, starts = (group[name][()].ravel() for name in names)
        matrix = csc_array((values, rows.astype(np.int64), starts.astype(np.int64)), shape)
        matrix.check_format()
        return matrix.toarray()

    return Array(shape, load, logical)


def _is_complex(item: Any) -> bool:
    return item.dtype.names == ("real", "imag")


def _text(value: Any) -> str:
    return value.decode(errors="replace").rstrip("\0") if isinstance(value, bytes) else str(value)
