"""What a comparison shows, in a sentence or two."""

from collections.abc import Mapping
from typing import Any

from cfml.catalogue.methods import POLICIES
from cfml.evaluation.columns import milliseconds
from cfml.evaluation.metrics import TIE, leader_of, tied

_MENTIONED = 3


def finding(rows: Mapping[str, Mapping[str, Any]], reference: str | None = None) -> str:
    """In episodes, shares are of a `reference` entry."""
    if not rows:
        return "No entry can serve it."
    leader = leader_of(rows)
    best, equals = rows[leader], len(tied(rows))
    first = f"{leader} reaches {best['share']:.2%} of the optimum" + " on the default links" * (best["share"] > 1 + TIE)
    if reference is not None:
        first = f"{leader} leads, with a score of {best['share']:.1%} against {reference}"
    elif best["seconds"] is not None:
        first += f" in {milliseconds(best['seconds'])} ms a drop"
    if equals > 1 and best["seconds"] is not None:
        first += f", the quickest of the {equals} entries within {TIE:.2%} of the best"
    # The user's own entries and the models are what a reader came for; then the nearest rivals.
    others = sorted(
        rows.keys() - {leader},
        key=lambda name: (
            rows[name]["policy"] in POLICIES and rows[name]["policy"] != "learned",
            -round(rows[name]["share"], 3),
            rows[name]["seconds"] or 0,
            name,
        ),
    )
    parts = [f"{name} {_against(rows[name], best)}" for name in others[:_MENTIONED]]
    if infeasible := max(row.get("statuses", {}).get("infeasible", 0) for row in rows.values()):
        first += f". In {infeasible:,} drops the floors cannot all be met, and the optimum is what comes nearest"
    return f"{first}." + f" Beside it, {'; '.join(parts)}." * bool(parts)


def _against(row: Mapping[str, Any], best: Mapping[str, Any]) -> str:
    gap = row["difference"]
    if abs(gap) < 5e-5 or abs(gap) <= (row["difference_ci95"] or 0):
        text = "cannot be told from it"
    else:
        text = f"is {100 * abs(gap):.{2 if abs(gap) < 0.1 else 0}f} points {'ahead' if gap > 0 else 'behind'}"
    missed = row.get("floors_missed") or 0
    note = f" (it misses floors in {missed:.0%} of the drops)" * (missed > (best.get("floors_missed") or 0))
    if not (row["seconds"] and best["seconds"]):
        return text + note
    ratio = row["seconds"] / best["seconds"]
    times = max(ratio, 1 / ratio)
    factor = f"{times:,.{0 if times >= 10 else 1}f} times"
    return f"{text} and {'as quick' if times < 1.1 else f'{factor} slower' if ratio > 1 else f'{factor} quicker'}{note}"
