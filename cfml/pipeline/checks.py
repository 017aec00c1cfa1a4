"""The checks on a user's gains and positions."""

from collections.abc import Iterator
from contextlib import contextmanager

import numpy as np
from numpy.typing import ArrayLike

from cfml.config import Config, System
from cfml.support.arrays import Floats, Ints, as_array
from cfml.support.errors import InputError, warn
from cfml.support.memory import check_memory
from cfml.system.drop import Drop, implausible
from cfml.system.own_channels import Channels
from cfml.system.radio_map import RadioMap

_MAX_SNR_DB = 150.0
_FAINT_SNR_DB = -50.0
_LINK_BYTES, _PAIR_BYTES, _LEAK_BYTES = 40, 200, 12
"""What a drop takes for each AP and user, for each cluster and user that it serves, and for each leak term."""


def gains_array(gains_db: ArrayLike | Channels) -> Floats:
    """Drops × APs × users."""
    if isinstance(gains_db, list | tuple) and any(isinstance(each, Drop) for each in gains_db):
        raise InputError("pass one drop at a time, or their gains as [drop.gains_db for drop in drops]")
    if isinstance(gains_db, Channels):
        return gains_db.gains_db
    if isinstance(gains_db, np.ndarray) and gains_db.dtype.kind == "c":
        raise InputError("the gains must be real numbers in dB; pass complex channels as cfml.Channels(values)")
    gains = as_array(gains_db, "the gains", masked=-np.inf)
    if gains.dtype.kind not in "iuf" or gains.ndim not in (2, 3) or gains.size == 0:
        raise InputError(
            f"the gains must be real numbers in dB, APs × users or drops × APs × users; these are {gains.dtype} "
            f"of shape {gains.shape}"
        )
    return np.ascontiguousarray(gains, dtype=np.float64).reshape(-1, *gains.shape[-2:])


def check_gains(gains_db: Floats, config: Config) -> None:
    """What the readers refuse, and what only the system shows to be wrong."""
    over_noise_db = 10 * np.log10(config.system.power_over_noise)
    highest, best = min(_MAX_SNR_DB - over_noise_db, -1e-300), gains_db.max(axis=-2)
    if not best.max() <= highest:
        place = np.argwhere(~(gains_db <= highest))[0]
        value, axes = gains_db[*place], ("drop", "AP", "user") if gains_db.ndim == 3 else ("AP", "place")
        if np.isnan(value) or value == 0:
            problem = f"{'NaN' if value else 0}; write -inf where there is no link"
        elif value > 0:
            problem = f"{value:g}; no channel reaches 0 dB, so pass β in dB: not linear, not a loss, not over the noise"
        else:
            problem = f"{value:g} dB; an SNR above {_MAX_SNR_DB:g} dB is not physical, so check the unit and the sign"
        where = ", ".join(f"{axis} {i}" for axis, i in zip(axes, place, strict=True))
        raise InputError(f"the gain of {where} (from 0) is {problem}")
    remedy = "β is a power gain, so its dB are 10·log10; check that, and system.noise_dbm"
    if reason := implausible(gains_db):
        raise InputError(f"these are {reason}; {remedy}")
    if (best + over_noise_db < _FAINT_SNR_DB).sum() - (best == -np.inf).sum() > (best > -np.inf).sum() / 2:
        warn(f"most users' best links are over {-_FAINT_SNR_DB:g} dB below the noise; {remedy}")


def seen_array(seen_gains_db: object, shape: tuple[int, ...], config: Config) -> Floats:
    """Drops × APs × users, like the true gains of this shape."""
    if isinstance(seen_gains_db, RadioMap):
        raise InputError("the seen gains are a radio map and the true ones are not; give both in the same form")
    with _about_seen_gains():
        seen = gains_array(seen_gains_db)  # type: ignore[arg-type]
        if seen.shape != shape:
            given, wanted = (" × ".join(map(str, each)) for each in (seen.shape, shape))
            raise InputError(
                f"they are {given} (drops × APs × users), and the true gains {wanted}; give the same shape"
            )
        check_gains(seen, config)
    return seen


def seen_map_of(seen_gains_db: object, radio_map: RadioMap, config: Config) -> RadioMap:
    with _about_seen_gains():
        seen = seen_gains_db if isinstance(seen_gains_db, RadioMap) else RadioMap(seen_gains_db)  # type: ignore[arg-type]
        if (len(seen.db), *seen.shape) != (wanted := (len(radio_map.db), *radio_map.shape)):
            raise InputError(f"their map is {(len(seen.db), *seen.shape)}, and the true one {wanted}; use one grid")
        check_gains(seen.db, config)
    return seen


@contextmanager
def _about_seen_gains() -> Iterator[None]:
    try:
        yield
    except InputError as error:
        raise InputError(f"the seen gains: {error}") from None


def positions_array(positions: ArrayLike, node: str, nodes: int | None, drops: int | None) -> Floats:
    """Nodes × 2, or with gains also drops × nodes × 2."""
    places = as_array(positions, "the positions")
    shape = (places.shape[0] if nodes is None and places.ndim else nodes, 2)
    if places.dtype.kind not in "iuf" or places.shape not in (shape, (drops, *shape)) or not np.isfinite(places).all():
        each = ", perhaps in each drop" if drops else ""
        raise InputError(
            f"the positions must be a finite x and y for each {node}{each}; these have shape {places.shape}"
        )
    return places.astype(np.float64)


def labels_array(labels: ArrayLike, name: str) -> Ints:
    """Rows of clusters or of pilots."""
    rows = np.atleast_2d(as_array(labels, f"the {name}"))
    if rows.ndim != 2 or not rows.size or not (np.isfinite(rows) & (rows >= 0) & (rows == rows.round())).all():
        raise InputError(f"the {name} must be whole numbers from 0, in one row or in one for each drop")
    return rows.astype(np.int64)


def check_size(system: System) -> None:
    """Refuse a system whose statistics, and the solver's work on them, cannot fit in the memory."""
    slots = -(-system.users // system.pilot_count) - 1
    members = min(system.users, system.places_per_ap * system.aps // system.cluster_count)
    pairs = system.cluster_count * members
    leaks = pairs * min(system.users, members * (slots + 1))
    if system.cluster_count == system.aps or not system.beamformer.inverts:
        leaks = 0
    needed = _LINK_BYTES * system.aps * system.users + (_PAIR_BYTES + 8 * slots) * pairs + _LEAK_BYTES * leaks
    job = f"one drop of {system.aps:,} APs × {system.users:,} users"
    check_memory(needed, job, "use a smaller system" + ", or more pilots" * system.reuses_pilots)
