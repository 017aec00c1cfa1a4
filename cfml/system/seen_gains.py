"""The gains that the controller sees, and a drop with nothing else in it."""

from dataclasses import replace

import numpy as np

from cfml.config.reports import Reports
from cfml.support.arrays import Floats
from cfml.system.drop import Drop, Stream

HIGHEST_DB = -1.0
"""However large the error, a gain stays one that a channel could have."""


def reported(gains_db: Floats, reports: Reports, rng: np.random.Generator) -> Floats:
    """The error comes first, then the choice of the strongest, and then the rounding. A missing link stays missing."""
    seen = gains_db + reports.error_db * rng.standard_normal(gains_db.shape)
    if reports.strongest is not None:
        weaker = np.argsort(-seen, axis=-2, kind="stable")[..., reports.strongest :, :]
        np.put_along_axis(seen, weaker, -np.inf, axis=-2)
    if reports.step_db:
        seen = reports.step_db * np.round(seen / reports.step_db)
    return np.minimum(seen, HIGHEST_DB)


def with_reports(drop: Drop, reports: Reports) -> Drop:
    """The drop with the gains that its controller sees, unless it has its own or the controller knows the truth."""
    if drop.seen_gains_db is not None or not reports.are_rough:
        return drop
    return replace(drop, seen_gains_db=reported(drop.gains_db, reports, drop.random(Stream.REPORTS)), reports=reports)


def as_seen(drop: Drop) -> Drop:
    """What the controller knows of a drop. The users' positions and places would give the true gains away."""
    if drop.seen_gains_db is None:
        return drop
    return replace(drop, gains_db=drop.seen_gains_db, seen_gains_db=None, user_positions=None, places=None)
