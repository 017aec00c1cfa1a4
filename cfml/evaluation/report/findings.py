"""What a comparison shows, in a few sentences."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from cfml.evaluation.entries import BUILT_IN
from cfml.evaluation.entry_settings import about_changes
from cfml.evaluation.metrics import TIE, leader_of, tied
from cfml.evaluation.report.columns import is_timed_elsewhere, milliseconds
from cfml.support.errors import in_singular

_MENTIONED = 4
_INVISIBLE, _AS_QUICK = 5e-5, 1.1
"""A difference of shares that rounds to 0.00%, and a ratio of times that is within their noise."""


def finding(rows: Mapping[str, Mapping[str, Any]], reference: str | None = None) -> str:
    """In episodes, shares are of a `reference` entry."""
    if not rows:
        return "No entry can serve it."
    leader = leader_of(rows)
    best, equals = rows[leader], len(tied(rows))
    if best.get("floors_broken"):
        return (
            f"No entry leads, since all miss floors that the optimum meets. The entry {leader} does so least often, in "
            f"{_percent(best['floors_broken'])} of the drops. Missing floors raises a share, even above 100%."
        )
    sentences = [_about_the_leader(leader, best, reference)]
    if equals > 1 and best["seconds"] is not None and len({rows[name].get("published") for name in tied(rows)}) == 1:
        sentences.append(f"It is the quickest of the {equals} entries that come within {TIE:.2%} of the best.")
    if best["share"] > 1 + TIE and reference is None:
        sentences.append(f"A share can pass 100% {_cause_of_excess(best)}.")
    if infeasible := max(row.get("statuses", {}).get("infeasible", 0) for row in rows.values()):
        sentences.append(
            f"In {infeasible:,} drops the floors cannot all be met, and the optimum is what comes nearest."
        )
    # The user's own entries and the models are what a reader came for; then the nearest rivals.
    others = sorted(
        rows.keys() - {leader},
        key=lambda name: (
            bool(rows[name].get("published")),
            rows[name]["policy"] in BUILT_IN and rows[name]["policy"] != "learned",
            -round(rows[name]["share"], 3),
            rows[name]["seconds"] or 0,
            name,
        ),
    )
    for name in others[:_MENTIONED]:
        sentences += _against(name, rows[name], best)
    sentences += _about_bounds({name: row.get("bounds") or {} for name, row in rows.items()})
    sentences += about_changes({name: row.get("settings") for name, row in rows.items()})
    return in_singular(" ".join(sentences))


def _cause_of_excess(row: Mapping[str, Any]) -> str:
    if row.get("chooses_beams"):
        return "with better beams than the optimum's, which are only the best that its method found"
    if row.get("bounds") and not row.get("settings"):
        return "here, since the optimum's powers are those for the hardening bound"
    return f"with {'other settings' if row.get('settings') else 'better links or pilots'} than the optimum's"


def _about_bounds(entries: Mapping[str, Mapping[str, Mapping[str, float]]]) -> list[str]:
    """A ranking changes if two entries swap places, by more than a tie under each of two bounds."""
    bounds = [bound for bound in next(iter(entries.values())) if all(bound in each for each in entries.values())]
    if len(entries) < 2 or not bounds:
        return []
    values = np.array([[each[bound]["utility"] for each in entries.values()] for bound in bounds])
    is_ahead = (values[:, :, None] - values[:, None] > TIE * abs(values[:, None])).any(axis=0)
    if not (is_ahead & is_ahead.T).any():
        return ["The ranking is the same under every bound."]
    orders = (", ".join(np.array(list(entries))[np.argsort(-each, kind="stable")]) for each in values)
    rankings = (f'Under "{bound}" it is {order}.' for bound, order in zip(bounds, orders, strict=True))
    return ["The ranking changes with the bound.", *rankings]


def _about_the_leader(name: str, row: Mapping[str, Any], reference: str | None) -> str:
    if name == reference:
        return f"No entry beats {name}, which is the reference."
    if reference is not None:
        return f"The leader is {name}, which scores {row['share']:.1%} against {reference}."
    time = "" if row["seconds"] is None else f" in {milliseconds(row['seconds'])} ms a drop"
    time += " on another machine" * is_timed_elsewhere(row)
    return f"The leader is {name}, which reaches {row['share']:.2%} of the optimum{time}."


def _against(name: str, row: Mapping[str, Any], best: Mapping[str, Any]) -> list[str]:
    gap = row["difference"]
    quality = f"is {_points(gap)} percentage points {'ahead' if gap > 0 else 'behind'}"
    if abs(gap) < _INVISIBLE:
        quality = "is level with the leader"
    time = _time_against(row["seconds"], best["seconds"]) if row.get("published") == best.get("published") else ""
    sentences = [f"The entry {name} {quality}{time}."]
    if _INVISIBLE <= abs(gap) <= (margin := row["difference_ci95"] or 0):
        sentences.append(f"That gap may be chance, since its margin of error is {_points(margin)} points.")
    if (missed := row.get("floors_missed") or 0) > (best.get("floors_missed") or 0):
        sentences.append(f"It misses floors in {_percent(missed)} of the drops.")
    return sentences


def _percent(share: float) -> str:
    return f"{share:.0%}" if share >= 0.01 else f"{share:.2%}"


def _points(difference: float) -> str:
    return f"{100 * abs(difference):.{2 if abs(difference) < 0.1 else 0}f}"


def _time_against(seconds: float | None, leaders: float | None) -> str:
    if not (seconds and leaders):
        return ""
    ratio = max(seconds / leaders, leaders / seconds)
    if ratio < _AS_QUICK:
        return ", and takes about as long"
    times = f"{ratio:,.{0 if ratio >= 10 else 1}f} times"
    return f", and takes {times} as long" if seconds > leaders else f", and is {times} as quick"
