"""A comparison in the terminal: what it found, and the few columns that matter. Its report has the rest."""

from collections.abc import Iterable, Mapping
from typing import Any

from cfml.cli.console import show_table
from cfml.support.terminal import say

_LEGEND_INDENT = 2


def show_entries(description: str, finding: str, rows: Mapping[str, Any], objective: str | None = None) -> list[str]:
    """Returns the headings that it used."""
    from cfml.evaluation.report.columns import cells, terminal_headings

    headings = terminal_headings(rows.values(), objective) if rows else []
    say(description)
    print()
    if rows:
        show_table(["entry", *headings], cells(headings, rows))
    say(finding)
    print()
    return headings


def show_legend(headings: list[str], rows: Iterable[Mapping[str, Any]]) -> None:
    """Of these headings, and of the built-in policies and rules that ran."""
    from cfml.evaluation.entries import BUILT_IN
    from cfml.evaluation.report.columns import COLUMNS

    meanings = {heading: COLUMNS[heading].meaning for heading in headings}
    meanings |= {row["policy"]: BUILT_IN[row["policy"]].description for row in rows if row["policy"] in BUILT_IN}
    for term, meaning in meanings.items():
        say(f"{term}: {meaning}", _LEGEND_INDENT)
    print()
