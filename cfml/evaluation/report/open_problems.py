"""The table with which a leaderboard opens: on the tasks that nobody has solved, what is left to win."""

from collections.abc import Mapping
from typing import Any, NamedTuple

from cfml.evaluation.entries import BUILT_IN
from cfml.evaluation.report.columns import is_timed_elsewhere, milliseconds
from cfml.evaluation.report.titles import task_in

HEADINGS = ("task", "best built-in rule", "best network, or yours", "left to win", "what is known")
Rows = Mapping[str, Mapping[str, Any]]


class Room(NamedTuple):
    """What is known of a task's room to win. Unlike the task, this changes as better entries are found."""

    reachable: float | None
    """The highest share that something with only an entry's information has been shown to reach, in any time."""
    account: str


ROOM = {
    "reports-v1": Room(
        0.7353,  # by eval/benchmarks/informed.py
        "100% is search with optimal power on the true gains, which no entry sees. A slow controller that also uses "
        "the APs' positions and the model of path loss reaches 73.5%.",
    ),
    "pilots-v1": Room(1.0, "100% is the search of the pilots with optimal power. The prize is to reach it quickly."),
    "local-beams-v1": Room(None, "100% is local MMSE, tuned at length for each drop. No bound is known."),
    "handover-v1": Room(
        None,
        "100% is the tuned hysteresis. Search with optimal power on the true gains, with links that are free and "
        "instant, scores 105.8%, and no entry can have those.",
    ),
    "sleep-v1": Room(None, "100% is the tuned idle-timer. No bound is known."),
}


def open_problems(standings: Mapping[str, Any]) -> list[list[str]]:
    """One row under the `HEADINGS` for each open task that has an entry."""
    table = []
    for task, standing in standings.items():
        # The search of the pilots is what there is to reach.
        rows = {name: row for name, row in standing["policies"].items() if row.get("pilots") != "search"}
        if (room := ROOM.get(task_in(task))) and rows:
            rules = {name: row for name, row in rows.items() if _is_built_in_rule(row)}
            networks = {name: row for name, row in rows.items() if name not in rules}
            # What is reachable was measured on all the drops.
            reachable = room.reachable if standing["complete"] and room.reachable else 0.0
            gap = reachable - max(row["share"] for row in rows.values())
            left = f"{100 * gap:.1f} percentage points" if reachable and gap > 0 else "unknown"
            title = task if standing["complete"] else f"{task} (first {standing['drops']} only)"
            table.append([title, _best(rules), _best(networks), left, room.account])
    return table


def _is_built_in_rule(row: Mapping[str, Any]) -> bool:
    """A function of the user's may hide a network, whose weights cfml cannot count."""
    return row["parameters"] is None and row["policy"] in BUILT_IN


def _best(rows: Rows) -> str:
    if not rows:
        return "none entered"
    name = max(rows, key=lambda name: rows[name]["share"])
    share, seconds = rows[name]["share"], rows[name]["seconds"]
    mark = "†" * is_timed_elsewhere(rows[name])
    return f"{name}: {share:.1%}" + (
        "" if seconds is None or "reward" in rows[name] else f" in {milliseconds(seconds)} ms{mark}"
    )
