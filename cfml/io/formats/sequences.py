"""Pilots as sequences, one in each user's column."""

import numpy as np

from cfml.io.formats.table import Request, Table
from cfml.support.errors import InputError, warn

_TOLERANCE = 1e-3


def pilots_of_sequences(values: np.ndarray, request: Request) -> Table | None:
    """None, if these are the pilots' numbers. Real zeros and ones are sequences only if they cannot be one row for each
    drop."""
    path, users = request.path, request.sizes.get("users")
    if values.ndim != 2 or users not in values.shape:
        return None
    columns = values if values.shape[1] == users else values.T
    is_signed = values.dtype.kind == "c" or (len(columns) > 1 and (values < 0).any())
    is_one_hot = len(columns) not in (1, request.sizes.get("drops")) and ((columns != 0).sum(axis=0) == 1).all()
    if not (is_signed or is_one_hot):
        return None
    with np.errstate(invalid="ignore"):
        units = columns / np.linalg.norm(columns, axis=0)
    overlap = abs(units.conj().T @ units)
    if not (abs(overlap - overlap.round()) < _TOLERANCE).all():
        raise InputError(
            f"{path} holds pilot sequences that are neither the same nor orthogonal, which cfml does not model; give "
            "each user's pilot as an index"
        )
    used, pilot = np.unique((overlap > 0.5).argmax(axis=0), return_inverse=True)
    if len(used) < len(columns):
        warn(
            f"{path} has sequences of {len(columns)} symbols, of which the users take {len(used)}; set "
            f"system.pilots={len(columns)} to send them at that length"
        )
    return Table(pilot[None].astype(np.float64), ("drops", "users"))
