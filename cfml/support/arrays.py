"""Names for array types, and the one way that users' arrays come in."""

from contextlib import suppress

import numpy as np
from numpy.typing import NDArray

from cfml.support.errors import InputError

Floats = NDArray[np.float64]
Complexes = NDArray[np.complex128]
Ints = NDArray[np.int64]
Bools = NDArray[np.bool_]
Places = NDArray[np.uint32]
"""Indices into a list. They are unsigned, which spares compiled code the test for counting from the end."""
NEAR_ZERO = 1e-300
"""It stands for 0 in a sum that will be a divisor."""


def adjoint(matrices: Complexes) -> Complexes:
    return matrices.conj().swapaxes(-1, -2)


def as_array(values: object, name: str, masked: float = np.nan) -> np.ndarray:
    """Real numbers from a list, an array, a tensor or a data frame. `masked` stands for a masked array's gaps."""
    if type(values) is np.ndarray and values.dtype == np.float64:  # the usual case, and often in a hot loop
        return values
    if hasattr(values, "detach"):
        values = values.detach().cpu().double().numpy()
    elif isinstance(values, list | tuple) and values and any(hasattr(values[0], key) for key in ("detach", "mask")):
        values = [as_array(each, name, masked) for each in values]
    elif isinstance(values, np.ma.MaskedArray) and values.dtype.kind in "biuf":
        values = np.ma.filled(values.astype(np.float64), masked)
    try:
        array = np.asarray(values)
    except (ValueError, TypeError, RuntimeError):
        raise InputError(f"{name} must be numbers, in rows of one length") from None
    if array.dtype.kind == "O" and hasattr(values, "to_numpy"):
        with suppress(ValueError, TypeError):
            array = values.to_numpy(np.float64, na_value=np.nan)
    if array.dtype.kind not in "biuf":
        raise InputError(f"{name} must be real numbers, not {array.dtype}")
    return array
