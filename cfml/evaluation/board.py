"""A leaderboard's folder gathers the results of every run that writes to it."""

import json
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np

from cfml.evaluation.metrics import paired_differences
from cfml.evaluation.report.findings import finding
from cfml.support.errors import InputError
from cfml.support.files import plain, write_json

_SHARES = "shares.json"
"""Each entry's share for each seed and drop, with which later entries are paired."""
Table = tuple[Mapping[str, Any], Mapping[str, Any]]
"""A standing, and its entries' shares."""


class Board:
    def __init__(self, folder: Path) -> None:
        self.standings, self.shares = (_stored(folder / name) for name in ("leaderboard.json", _SHARES))

    def add(self, task: str, standing: Mapping[str, Any], shares: Mapping[str, np.ndarray]) -> dict[str, Any]:
        """A task has a table for each number of drops, and the one with the most has the task's own name. An entry
        replaces one of its name in its table, which is returned."""
        titles = sorted((title for title in self.standings if title.partition(",")[0] == task), reverse=True)
        earlier = [(self.standings[title], self.shares.pop(title, {})) for title in titles]
        tables: dict[int, Table] = {}
        for table in (*earlier, (standing, shares)):
            tables[table[0]["drops"]] = _joined(tables.get(table[0]["drops"], ({}, {})), table)
        for title in set(titles) - {task}:
            del self.standings[title]
        for drops in sorted(tables, reverse=True):
            title = task if drops == max(tables) else f"{task}, {drops} drops"
            self.standings[title], self.shares[title] = tables[drops]
        return dict(tables[standing["drops"]][0])

    def write_shares(self, folder: Path) -> None:
        write_json(folder / _SHARES, self.shares, indent=None)


def _joined(earlier: Table, later: Table) -> Table:
    (before, earlier_shares), (standing, shares) = earlier, later
    rows = {**before.get("policies", {}), **standing["policies"]}
    rows = {name: {"seeds": 1, "share_std": None} | row for name, row in rows.items()}
    kept = {name: each for name, each in earlier_shares.items() if name not in standing["policies"]}
    by_seed = {name: np.array(each) for name, each in {**kept, **shares}.items() if name in rows}
    rows, unsuited = plain(paired_differences(rows, by_seed)), before.get("unsuited", {}) | standing["unsuited"]
    return {
        **standing,
        "finding": finding(rows, standing.get("reference")),
        "policies": dict(sorted(rows.items(), key=lambda row: -row[1]["share"])),
        "unsuited": {name: reason for name, reason in unsuited.items() if name not in rows},
    }, by_seed


def _stored(path: Path) -> dict[str, Any]:
    try:
        content = json.loads(path.read_bytes()) if path.exists() else {}
        if all(isinstance(each, dict) for each in content.values()):
            return content
    except (ValueError, AttributeError):
        pass
    raise InputError(f"{path} is damaged, so nothing can be added to it; choose another folder")
