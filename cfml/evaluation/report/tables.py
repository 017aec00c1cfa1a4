"""A comparison's figures as JSON, CSV and Markdown."""

import json
import re
from collections.abc import Iterator, Mapping, Sequence
from pathlib import Path
from typing import Any

from cfml.evaluation.comparison import Outcome
from cfml.support.files import plain, write_csv, write_json


def write_summary(folder: Path, summary: Mapping[str, Any]) -> None:
    rows = summary["policies"]
    keys = [key for key in next(iter(rows.values())) if key not in ("statuses", "policy")]
    write_json(folder / "summary.json", summary)
    write_csv(folder / "summary.csv", ["policy", *keys], ([name, *csv_cells(row, keys)] for name, row in rows.items()))


def csv_cells(row: Mapping[str, Any], keys: list[str]) -> list[Any]:
    """An entry's own settings, and its figures by bound, stand as JSON."""
    return [json.dumps(value) if isinstance(value := row.get(key), dict) else value for key in keys]


def write_drops(folder: Path, outcomes: Mapping[str, Outcome]) -> None:
    header = ["policy", "drop", "sum_se", "min_se", "utility", "overshoot", "seconds", "status", "seed"]
    write_csv(folder / "drops.csv", header, (row for each in outcomes.items() for row in _drop_rows(*each)))


def _drop_rows(name: str, outcome: Outcome) -> Iterator[list[Any]]:
    for row, se in enumerate(outcome.se):
        seed, drop = divmod(row, len(outcome.se) // outcome.seeds)
        figures = outcome.utility[row], outcome.overshoot[row], plain(outcome.seconds[row].sum()), outcome.status[row]
        yield [name, drop, se.sum(), se.min(), *figures, seed]


def markdown_table(headings: Sequence[str], rows: Sequence[Sequence[str]], alignment: str) -> str:
    escaped = [[re.sub(r"([|*_`<\\\[$&~])", r"\\\1", " ".join(cell.split())) for cell in row] for row in rows]
    lines = [headings, ["---", *[alignment] * (len(headings) - 1)], *escaped]
    return "".join(f"| {' | '.join(line)} |\n" for line in lines)
