"""A comparison's figures as JSON, CSV and Markdown."""

import csv
import json
import re
from collections.abc import Iterator, Mapping, Sequence
from contextlib import suppress
from pathlib import Path
from typing import Any

import numpy as np

from cfml.evaluation.comparison import Outcome
from cfml.evaluation.metrics import shares
from cfml.evaluation.report.columns import cells, terminal_headings, time_note
from cfml.evaluation.report.latex import blocks_of, latex_table
from cfml.support.arrays import Floats
from cfml.support.files import plain, write_bytes, write_csv, write_json

USERS = ["policy", "drop", "user", "se", "seed"]
NEEDS = "% It needs \\usepackage{booktabs}.\n"
_IN_A_PAPER = {"paper's system": "default system of cfml", "of your ": "of the given "}
"""In somebody's paper, these words would mean its own system and its reader."""


def write_summary(folder: Path, summary: Mapping[str, Any], user_se: Mapping[str, Floats]) -> None:
    rows = summary["policies"]
    keys = [key for key in next(iter(rows.values())) if key not in ("statuses", "policy")]
    write_json(folder / "summary.json", summary)
    write_csv(folder / "summary.csv", ["policy", *keys], ([name, *csv_cells(row, keys)] for name, row in rows.items()))
    write_csv(folder / "users.csv", USERS, user_rows(user_se))
    table = paper_table(rows, summary["description"], "tab:results", summary["config"]["objective"])
    write_bytes(folder / "table.tex", (NEEDS + table).encode())


def csv_cells(row: Mapping[str, Any], keys: list[str]) -> list[Any]:
    """An entry's own settings, and its figures by bound, stand as JSON."""
    return [json.dumps(value) if isinstance(value := row.get(key), dict) else value for key in keys]


def write_drops(folder: Path, outcomes: Mapping[str, Outcome], optimum: Floats) -> None:
    header = ["policy", "drop", "sum_se", "min_se", "utility", "overshoot", "seconds", "status", "seed", "share"]
    rows = (row for name, outcome in outcomes.items() for row in _drop_rows(name, outcome, shares(outcome, optimum)))
    write_csv(folder / "drops.csv", header, rows)


def _drop_rows(name: str, outcome: Outcome, share: Floats) -> Iterator[list[Any]]:
    for row, se in enumerate(outcome.se):
        seed, drop = divmod(row, len(outcome.se) // outcome.seeds)
        figures = outcome.utility[row], outcome.overshoot[row], plain(outcome.seconds[row].sum()), outcome.status[row]
        yield [name, drop, se.sum(), se.min(), *figures, seed, share[row]]


def user_rows(user_se: Mapping[str, Floats]) -> Iterator[list[Any]]:
    """Under `USERS`, from each entry's seeds × drops × users."""
    for name, values in user_se.items():
        yield from ([name, drop, user, se, seed] for (seed, drop, user), se in np.ndenumerate(values))


def by_entry(path: Path, column: str) -> dict[str, Floats]:
    """A column of drops.csv or users.csv; nothing if an earlier release did not write it."""
    found: dict[str, list[float]] = {}
    for row in csv_rows(path):
        if column in row:
            found.setdefault(row["policy"], []).append(float(row[column]))
    return {name: np.array(values) for name, values in found.items()}


def csv_rows(path: Path) -> Iterator[dict[str, str]]:
    """Of a file that `write_csv` wrote, if it is there."""
    with suppress(FileNotFoundError), path.open(newline="", encoding="utf-8") as file:
        for row in csv.DictReader(file):
            yield row | {"policy": re.sub("^'(?=[-=+@\t\r])", "", row["policy"])}


def paper_table(
    rows: Mapping[str, Mapping[str, Any]], caption: str, label: str, objective: str | None, headings: Sequence[str] = ()
) -> str:
    """In LaTeX."""
    headings = headings or _paper_headings(rows, objective)
    note = time_note(rows.values()) * any(heading.startswith("time") for heading in headings)
    table = cells(headings, rows)
    if any(heading.startswith("under ") for heading in headings):
        note += ' A column "under" a bound has the sum SE.'
    if any("SE" in heading or heading.startswith("under ") for heading in headings):
        note += " SEs are in bit/s/Hz."
    if any("±" in cell for _, *figures in table for cell in figures):
        note += " A ± is the 95% confidence interval."
    for own, in_a_paper in _IN_A_PAPER.items():
        caption = caption.replace(own, in_a_paper)
    return latex_table(caption + note, label, headings, table)


def _paper_headings(rows: Mapping[str, Mapping[str, Any]], objective: str | None) -> list[str]:
    """The terminal's, less those that have to go for the rest to fit side by side."""
    share, *rest = terminal_headings(rows.values(), objective)
    headings = [share, *["seeds"] * ("spread" in rest), *rest]
    for spare in ("worst share", "5th percentile user SE", "sum SE"):
        blocks, _ = blocks_of(headings, cells(headings, rows))
        if len(blocks) == 1:
            break
        headings = [heading for heading in headings if heading != spare]
    return headings


def markdown_table(headings: Sequence[str], rows: Sequence[Sequence[str]], alignment: str) -> str:
    escaped = [[re.sub(r"([|*_`<\\\[$&~])", r"\\\1", " ".join(cell.split())) for cell in row] for row in rows]
    lines = [headings, ["---", *[alignment] * (len(headings) - 1)], *escaped]
    return "".join(f"| {' | '.join(line)} |\n" for line in lines)
