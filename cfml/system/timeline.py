"""Values that were recorded at some times, put on even steps."""

from typing import NamedTuple

import numpy as np

from cfml.support.arrays import Bools, Floats, Ints
from cfml.support.errors import InputError, warn
from cfml.support.memory import check_memory

_EVEN = 0.05
"""Times are even if their intervals differ by less than this part."""
_MOST_FILLED = 10
"""Steps for each time that was recorded."""


class Sampling(NamedTuple):
    """Steps × users: between which two rows of the record each step lies."""

    before: Ints
    after: Ints
    weight: Floats
    """Of the later one."""
    is_present: Bools


def usual_step_s(times_s: Floats, is_present: Bools) -> float:
    """The median time between two records of a user, to four digits. `is_present` is times × users."""
    own = np.concatenate([np.diff(times_s[each]) for each in is_present.T])
    return float(f"{np.median(np.diff(times_s) if are_even(times_s) or not len(own) else own):.4g}")


def are_even(times_s: Floats) -> bool:
    gaps = np.diff(times_s)
    return len(gaps) < 2 or bool(np.ptp(gaps) < _EVEN * np.median(gaps))


def sampling(times_s: Floats, is_present: Bools, step_s: float, what: str) -> Sampling:
    """A user is absent before its first record, after its last, and where others were recorded and it was not. But
    users whose clocks differ are present between records that follow each other at their usual pace."""
    own_step_s, is_even = usual_step_s(times_s, is_present), are_even(times_s)
    if np.ptp(times_s) > _MOST_FILLED * len(times_s) * own_step_s:
        raise InputError(
            f"{what} come every {own_step_s:g} s, with a gap of {np.diff(times_s).max():g} s; cut them at the gaps, or "
            "count each part's times from 0"
        )
    if not is_even:
        warn(f"{what} are not at even times, so they were put on steps of {step_s:g} s, and short gaps were filled")
    count, slack_s = int(np.ptp(times_s) / step_s + 0.5) + 1, min(step_s, own_step_s) / 2
    check_memory(64 * count * is_present.shape[1], f"{count:,} steps of {what}", "raise episode.step_s")
    steps_s, parts = times_s[0] + step_s * np.arange(count), []
    for rows in map(np.flatnonzero, is_present.T):
        place = np.interp(steps_s, times_s[rows], np.arange(len(rows))) if len(rows) else np.zeros(count)
        before, after = (rows[way(place).astype(np.int64)] if len(rows) else [0] * count for way in (np.floor, np.ceil))
        span_s = times_s[after] - times_s[before]
        is_bridged = (np.subtract(after, before) == 1) | ((span_s < 1.5 * own_step_s) & (not is_even))
        is_near = np.minimum(abs(steps_s - times_s[before]), abs(steps_s - times_s[after])) < slack_s
        parts.append((before, after, place % 1, ((is_bridged & (span_s > 0)) | is_near) & (len(rows) > 0)))
    return Sampling(*map(np.transpose, zip(*parts, strict=True)))


def gains_on_steps(gains_db: Floats, times_s: Floats, what: str) -> tuple[Floats, float]:
    """Steps × APs × users, each from its user's nearest record; and the length of a step."""
    is_present = gains_db.max(axis=1) > -np.inf
    step_s = usual_step_s(times_s, is_present)
    if are_even(times_s):
        return gains_db, step_s
    found = sampling(times_s, is_present, step_s, what)
    rows = np.where(found.weight > 0.5, found.after, found.before)
    return np.where(found.is_present[:, None], np.take_along_axis(gains_db, rows[:, None], 0), -np.inf), step_s


def routes_on_steps(routes: Floats, times_s: Floats, step_s: float | None) -> tuple[Floats, float]:
    """Likewise for steps × users × 2, along straight lines between the records. By default the step is their own."""
    is_present = ~np.isnan(routes[..., 0])
    own_step_s = usual_step_s(times_s, is_present)
    if step_s in (None, own_step_s) and are_even(times_s):
        return routes, own_step_s
    found = sampling(times_s, is_present, step_s or own_step_s, "the routes")
    start, end = (np.take_along_axis(routes, rows[..., None], 0) for rows in (found.before, found.after))
    between = start + found.weight[..., None] * (end - start)
    return np.where(found.is_present[..., None], between, np.nan), step_s or own_step_s
