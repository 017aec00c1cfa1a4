"""A researcher's own complex channels."""

import hashlib
from functools import cached_property

import numpy as np
from numpy.typing import ArrayLike

from cfml.support.arrays import Floats
from cfml.support.errors import InputError, in_singular, suggest
from cfml.system.drop import describe_range, implausible
from cfml.system.splits import SPLITS, Split

AXES = ("drops", "draws", "aps", "antennas", "users")
_AT_ONCE = 2**20
_TENTHS: dict[Split, tuple[int, int]] = {"train": (0, 8), "validation": (8, 9), "test": (9, 10)}


class Channels:
    """Draws of the channels, as `read_channels` gives them. They go wherever gains do, and take the fading's place.

    Args:
        values: Complex, drops × draws × APs × antennas × users, or one drop's, for which `allocate` gives a single
            result. They are plain, so that the mean of |h|² is β, and a user hears hᴴw. They are not copied.
        user_antennas: N. The last axis is then N · users, with a user's antennas side by side.

    Attributes:
        values: With all five axes.
        gains_db: β in dB, drops × APs × users.

    Examples:
        >>> cfml.Channels(np.full((50, 3, 4, 2), 1e-5j)).gains_db.round()[0, 0]
        array([-100., -100.])
    """

    def __init__(self, values: ArrayLike, user_antennas: int = 1) -> None:
        array = np.asarray(values.detach().cpu().resolve_conj() if hasattr(values, "detach") else values)
        if array.dtype.kind != "c" or array.ndim not in (4, 5) or array.size == 0:
            raise InputError(
                "channels must be complex, draws × APs × antennas × users, perhaps for each drop; these are "
                f"{array.dtype} of shape {array.shape}"
            )
        if not isinstance(user_antennas, int | np.integer) or user_antennas < 1 or array.shape[-1] % user_antennas:
            raise InputError(
                f"the last axis has {array.shape[-1]} entries, which are no users of {user_antennas} antennas"
            )
        self.values: np.ndarray = array if array.ndim == 5 else array[None]
        self.user_antennas, self.is_one_drop = int(user_antennas), array.ndim == 4
        with np.errstate(divide="ignore"):
            self.gains_db: Floats = 10 * np.log10([self._mean_power(drop) for drop in range(len(self.values))])
        is_loud = self.gains_db.max() >= 0
        if reason := "no link at all" if self.gains_db.max() == -np.inf else implausible(self.gains_db) or is_loud:
            raise InputError(
                f"these channels have {describe_range(self.gains_db) if is_loud else reason}; the mean of |h|² must be "
                "β. If they are normalised or over the noise, shift them with read_channels(offset_db=…) or --offset-db"
            )

    def __repr__(self) -> str:
        return f"Channels({self.describe()})"

    def describe(self) -> str:
        drops, draws, aps, antennas, _ = self.values.shape
        users = f"{self.gains_db.shape[-1]} users" + f" of {self.user_antennas} antennas" * (self.user_antennas > 1)
        size = f"{aps} APs of {antennas} antennas × {users}, {drops:,} drops of {draws:,} draws"
        return f"{in_singular(size)}: {describe_range(self.gains_db)}"

    def split(self, name: Split) -> "Channels":
        """The first 80% (`train`), the next 10% (`validation`) or the last 10% (`test`) of the drops; or with fewer
        than ten drops, of each one's draws. Neighbours are often alike, so the parts are not interleaved."""
        if name not in SPLITS:
            raise InputError(f"there is no split {name!r}; {suggest(str(name), SPLITS)}")
        drops, draws = self.values.shape[:2]
        if max(drops, draws) < 10:
            raise InputError(f"{drops} drops of {draws} draws are too few to hold any out; ten of either are needed")
        part = slice(*(tenths * (drops if drops >= 10 else draws) // 10 for tenths in _TENTHS[name]))
        return Channels(self.values[part] if drops >= 10 else self.values[:, part], self.user_antennas)

    @cached_property
    def label(self) -> str:
        """A name that follows from the values."""
        return f"channels {hashlib.sha256(self.gains_db.tobytes() + self.values[:, 0].tobytes()).hexdigest()[:16]}"

    @property
    def settings(self) -> dict[str, object]:
        """Those that they fix, beside the numbers of APs and users."""
        antennas = {"system.ap_antennas": self.values.shape[3], "system.user_antennas": self.user_antennas}
        return antennas | {"system.fading": "own"}

    def _mean_power(self, drop: int) -> Floats:
        draws = self.values[drop]
        total, step = np.zeros((draws.shape[1], draws.shape[3])), max(_AT_ONCE // draws[0].size, 1)
        for start in range(0, len(draws), step):
            part = draws[start : start + step].astype(complex)
            for place in np.argwhere(~np.isfinite(part))[:1]:
                where = "drop {}, draw {}, AP {}, antenna {}, user {}".format(drop, start + place[0], *place[1:])
                raise InputError(f"the channel of {where} (from 0) is not finite; write 0 where there is no link")
            total += (part.real**2 + part.imag**2).sum(axis=(0, 2))
        return total.reshape(len(total), -1, self.user_antennas).mean(axis=-1) / (len(draws) * draws.shape[2])
