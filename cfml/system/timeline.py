"""Values that were recorded at some times, put on even steps."""

from typing import NamedTuple

import numpy as np

from cfml.support.arrays import Bools, Floats, Ints
from cfml.support.errors import InputError, warn
from cfml.support.memory import check_memory

_EVEN = 0.05
"""Intervals are the same if they differ by less than this part."""
_MOST_FILLED = 10
"""Steps for each time that was recorded."""
_LONGEST_FILLED = 5
"""Steps of a gap in all the records."""


class Sampling(NamedTuple):
    """Steps × series: between which two rows of the record each step lies."""

    before: Ints
    after: Ints
    weight: Floats
    """Of the later one."""
    is_present: Bools


class Timeline:
    """The times at which some series were recorded: links, or users. `is_present` is times × series."""

    def __init__(self, times_s: Floats, is_present: Bools, what: str) -> None:
        self.times_s, self.is_present, self.what = times_s, is_present, what
        gaps = np.diff(times_s)
        own = [np.diff(times_s[each]) for each in is_present.T]
        has_own_pace = any(len(each) > 2 and _are_alike(each) and each[0] > 1.5 * gaps.min() for each in own)
        self.is_even = _are_alike(gaps) and not has_own_pace
        all_own = np.concatenate(own)
        self.step_s = float(f"{np.median(gaps if self.is_even or not len(all_own) else all_own):.4g}")

    def sampling(self, step_s: float) -> Sampling:
        """A series is absent before its first record, after its last, where others were recorded and it was not, and in
        a long gap. But where clocks differ, it is present between records that follow at its usual pace."""
        times_s, longest_s = self.times_s, np.diff(self.times_s).max()
        if np.ptp(times_s) > _MOST_FILLED * len(times_s) * self.step_s:
            raise InputError(
                f"{self.what} come every {self.step_s:g} s, with a gap of {longest_s:g} s; cut them at the gaps, or "
                "count each part's times from 0"
            )
        if not self.is_even:
            is_long = longest_s > _LONGEST_FILLED * self.step_s
            gaps = f"nobody has a link in a gap of {longest_s:g} s" if is_long else "short gaps were filled"
            warn(f"{self.what} are not all at the same even times, so they were put on steps of {step_s:g} s; {gaps}")
        count = int(np.ptp(times_s) / step_s + 0.5) + 1
        check_memory(64 * count * self.is_present.shape[1], f"{count:,} steps of {self.what}", "raise episode.step_s")
        steps_s, slack_s = times_s[0] + step_s * np.arange(count), 0.501 * min(step_s, self.step_s)
        parts = (self._of_series(np.flatnonzero(each), steps_s, slack_s) for each in self.is_present.T)
        return Sampling(*map(np.transpose, zip(*parts, strict=True)))

    def _of_series(self, rows: Ints, steps_s: Floats, slack_s: float) -> Sampling:
        if not len(rows):
            nowhere = np.zeros(len(steps_s), np.int64)
            return Sampling(nowhere, nowhere, np.zeros(len(steps_s)), nowhere > 0)
        times_s, place = self.times_s, np.interp(steps_s, self.times_s[rows], np.arange(len(rows)))
        before, after = rows[np.floor(place).astype(np.int64)], rows[np.ceil(place).astype(np.int64)]
        span_s, has_pace = times_s[after] - times_s[before], len(rows) > 3 and not self.is_even
        pace_s = np.median(np.diff(times_s[rows])) if has_pace else self.step_s
        is_bridged = (span_s < 1.5 * pace_s) | ((after - before == 1) & (span_s <= _LONGEST_FILLED * self.step_s))
        is_near = np.minimum(abs(steps_s - times_s[before]), abs(steps_s - times_s[after])) < slack_s
        return Sampling(before, after, place % 1, (is_bridged & (span_s > 0)) | is_near)


def _are_alike(gaps: Floats) -> bool:
    return len(gaps) < 2 or bool(np.ptp(gaps) < _EVEN * np.median(gaps))


def gains_on_steps(gains_db: Floats, times_s: Floats, what: str) -> tuple[Floats, float]:
    """Steps × APs × users, each from its link's nearest record, or the very same array; and the length of a step."""
    by_link = gains_db.reshape(len(gains_db), -1)
    timeline = Timeline(times_s, by_link > -np.inf, what)
    if timeline.is_even:
        return gains_db, timeline.step_s
    found = timeline.sampling(timeline.step_s)
    nearest = np.take_along_axis(by_link, np.where(found.weight > 0.5, found.after, found.before), 0)
    return np.where(found.is_present, nearest, -np.inf).reshape(-1, *gains_db.shape[1:]), timeline.step_s


def routes_on_steps(routes: Floats, times_s: Floats, step_s: float | None) -> tuple[Floats, float]:
    """Likewise for steps × users × 2, along straight lines between the records. By default the step is their own."""
    timeline = Timeline(times_s, ~np.isnan(routes[..., 0]), "the routes")
    step_s = step_s or timeline.step_s
    if step_s == timeline.step_s and timeline.is_even:
        return routes, step_s
    found = timeline.sampling(step_s)
    start, end = (np.take_along_axis(routes, rows[..., None], 0) for rows in (found.before, found.after))
    return np.where(found.is_present[..., None], start + found.weight[..., None] * (end - start), np.nan), step_s
