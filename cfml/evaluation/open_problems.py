"""The table with which a leaderboard opens: on the tasks that nobody has solved, what is left to win."""

from collections.abc import Mapping
from typing import Any

from cfml.evaluation.columns import milliseconds
from cfml.evaluation.entries import BUILT_IN

HEADINGS = ("task", "best built-in rule", "best network, or yours", "left to win", "the bound")
Rows = Mapping[str, Mapping[str, Any]]


def open_problems(standings: Mapping[str, Any]) -> list[list[str]]:
    """One row under the `HEADINGS` for each task that has a bound and an entry."""
    table = []
    for task, standing in standings.items():
        # The search of the pilots is the bound itself.
        rows = {name: row for name, row in standing["policies"].items() if row.get("pilots") != "search"}
        if standing.get("bound") and rows:
            rules = {name: row for name, row in rows.items() if _is_built_in_rule(row)}
            networks = {name: row for name, row in rows.items() if name not in rules}
            left = max(standing.get("ceiling", 1) - max(row["share"] for row in rows.values()), 0)
            title = task if standing["complete"] else f"{task} (first {standing['drops']} only)"
            table.append(
                [title, _best(rules), _best(networks), f"{100 * left:.1f} percentage points", standing["bound"]]
            )
    return table


def _is_built_in_rule(row: Mapping[str, Any]) -> bool:
    """A function of the user's may hide a network, whose weights cfml cannot count."""
    return row["parameters"] is None and row["policy"] in BUILT_IN


def _best(rows: Rows) -> str:
    if not rows:
        return "none entered"
    name = max(rows, key=lambda name: rows[name]["share"])
    share, seconds = rows[name]["share"], rows[name]["seconds"]
    return f"{name}: {share:.1%}" + (
        "" if seconds is None or "reward" in rows[name] else f" in {milliseconds(seconds)} ms"
    )
