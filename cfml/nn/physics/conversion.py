"""From compiled code's statistics to tensors, and from powers back to its η."""

from collections.abc import Sequence

import numpy as np
import torch
from torch import Tensor

from cfml.config import Config
from cfml.nn.physics.served import Served
from cfml.nn.physics.settings import settings_rows
from cfml.statistics.listing import Lists, lists_of
from cfml.statistics.statistics import Statistics
from cfml.support.arrays import Floats


def from_compiled(drops: Sequence[Statistics], config: Config, like: Tensor, lists: Lists | None = None) -> Served:
    """Drops of one system, in the type and on the device of `like`. `lists` is `lists_of(drops)`."""
    real = np.float64 if like.dtype == torch.float64 else np.float32
    arrays = (lists or lists_of(drops))._asdict()
    del arrays["eta_per_power"]
    arrays["gains"] = np.array([drop.gains for drop in drops], real)
    arrays["unknown"] = np.array([drop.coupling.unknown for drop in drops], real)
    arrays |= {name: row[None].repeat(len(drops), 0) for name, row in settings_rows(config).items()}
    fields = {
        name: torch.from_numpy(array.astype(real, copy=False) if array.dtype.kind == "f" else array)
        for name, array in arrays.items()
    }
    served = Served(**fields).to(like.dtype)
    return served if like.is_cpu else served.mapped(lambda field: field.to(like.device))


def eta_of(power: Floats, lists: Lists, drops: Sequence[Statistics], config: Config) -> list[Floats]:
    """Each drop's η by pair, from the power of each pair that brings a signal."""
    rows, etas = power if config.system.direction.one_power_each else power * lists.eta_per_power, []
    for row, drop in zip(rows, drops, strict=True):
        has_signal = drop.coupling.amplitude > 0
        eta = np.zeros(len(has_signal))
        eta[has_signal] = row[: np.count_nonzero(has_signal)]
        etas.append(eta)
    return etas
