"""Names for array types, and the one way that hot loops are compiled."""

from collections.abc import Callable
from typing import Any, TypeVar, cast

import numpy as np
from numpy.typing import NDArray

Floats = NDArray[np.float64]
Complexes = NDArray[np.complex128]
Ints = NDArray[np.int64]
Bools = NDArray[np.bool_]

Function = TypeVar("Function", bound=Callable[..., Any])


def compiled(function: Function, inline: bool = False) -> Function:
    """Compile with Numba, cached on disk. Sums may be reordered, but NaN and infinity keep their meaning."""
    import numba

    options: dict[str, Any] = {
        "fastmath": {"reassoc", "contract", "nsz"},
        "error_model": "numpy",
        "forceinline": inline,
    }
    try:
        return cast(Function, numba.njit(cache=True, **options)(function))
    except RuntimeError:  # no folder is writable, so every process compiles afresh
        return cast(Function, numba.njit(**options)(function))


def inlined(function: Function) -> Function:
    """Compile a step of an inner loop into its callers: on a small network, a call costs as much as the step."""
    return compiled(function, inline=True)
