"""A leaderboard's folder gathers the results of every run that writes to it."""

import json
from collections.abc import Collection, Mapping
from itertools import chain
from pathlib import Path
from typing import Any

import numpy as np

from cfml.evaluation.metrics import paired_differences
from cfml.evaluation.published import published_rows
from cfml.evaluation.report.findings import finding
from cfml.evaluation.report.tables import USERS, csv_rows, user_rows
from cfml.evaluation.report.titles import task_in, title_of
from cfml.support.errors import InputError, warn
from cfml.support.files import plain, write_csv, write_json

_SHARES = "shares.json"
"""Each entry's share for each seed and drop, with which later entries are paired."""
Table = tuple[Mapping[str, Any], Mapping[str, Any]]
"""A standing, and its entries' shares."""


class Board:
    def __init__(self, folder: Path) -> None:
        self.folder = folder
        self.standings, self.shares = (_stored(folder / name) for name in ("leaderboard.json", _SHARES))

    def add(self, task: str, standing: Mapping[str, Any], shares: Mapping[str, np.ndarray]) -> dict[str, Any]:
        """A task has a table for each number of drops, and the one with the most has the task's own name. An entry
        replaces one of its name in its table, which is returned."""
        titles = sorted((title for title in self.standings if task_in(title) == task), reverse=True)
        earlier = [(self.standings[title], self.shares.pop(title, {})) for title in titles]
        tables: dict[int, Table] = {}
        for table in (*earlier, (standing, shares)):
            tables[table[0]["drops"]] = _joined(tables.get(table[0]["drops"], ({}, {})), table)
        for title in set(titles) - {task}:
            del self.standings[title]
        for drops in sorted(tables, reverse=True):
            title = title_of(task, drops, is_whole=drops == max(tables))
            self.standings[title], self.shares[title] = tables[drops]
        return dict(tables[standing["drops"]][0])

    def write_users(self, staging: Path, task: str, drops: int, user_se: Mapping[str, np.ndarray]) -> None:
        """The rows of the folder's other entries stay."""
        header, replaced = ["task", "drops", *USERS], {(task, str(drops), name) for name in user_se}
        earlier = (
            row
            for row in csv_rows(self.folder / "users.csv")
            if (row["task"], row["drops"], row["policy"]) not in replaced
        )
        rows = chain((list(row.values()) for row in earlier), ([task, drops, *row] for row in user_rows(user_se)))
        write_csv(staging / "users.csv", header, rows)

    def write_shares(self, folder: Path) -> None:
        write_json(folder / _SHARES, self.shares, indent=None)


def beside_published(task: str, standing: Mapping[str, Any], shares: Mapping[str, np.ndarray]) -> Table:
    rows, their_shares = published_rows(task, standing["drops"])
    if not rows:
        warn(f"{task} has no published rows; its newest version has")
    return _joined(({"policies": plain(rows)}, their_shares), (standing, shares))


def _joined(earlier: Table, later: Table) -> Table:
    entered = chain(earlier[0].get("policies", {}).items(), later[0]["policies"].items())
    own = {name for name, row in entered if not row.get("published")}
    (before, earlier_shares), (standing, shares) = _made_way(earlier, own), _made_way(later, own)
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


def _made_way(table: Table, own: Collection[str]) -> Table:
    """A published row whose name an entry of the user's has gets another."""
    (standing, shares), rows = table, table[0].get("policies", {})
    names = {name: f"{name} (published)" for name, row in rows.items() if row.get("published") and name in own}
    policies = {names.get(name, name): row for name, row in rows.items()}
    return {**standing, "policies": policies}, {names.get(name, name): each for name, each in shares.items()}


def _stored(path: Path) -> dict[str, Any]:
    try:
        content = json.loads(path.read_bytes()) if path.exists() else {}
        if all(isinstance(each, dict) for each in content.values()):
            return content
    except (ValueError, AttributeError):
        pass
    raise InputError(f"{path} is damaged, so nothing can be added to it; choose another folder")
