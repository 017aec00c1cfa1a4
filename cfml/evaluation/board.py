"""A leaderboard's folder gathers the results of every run that writes to it."""

import json
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np

from cfml.evaluation.findings import finding
from cfml.evaluation.metrics import paired_differences
from cfml.support.errors import InputError
from cfml.support.files import plain, write_json

_SHARES = "shares.json"
"""Each entry's share for each seed and drop, with which later entries are paired."""


class Board:
    def __init__(self, folder: Path) -> None:
        self.standings, self.shares = (_stored(folder / name) for name in ("leaderboard.json", _SHARES))

    def add(self, task: str, standing: Mapping[str, Any], shares: Mapping[str, np.ndarray]) -> None:
        """An entry replaces one of its name. Earlier entries on another number of drops get a table of their own."""
        before, earlier_shares = self.standings.get(task, {}), self.shares.get(task, {})
        kept = {name: row for name, row in before.get("policies", {}).items() if name not in standing["policies"]}
        if kept and before["drops"] != standing["drops"]:
            self.add(f"{task}, {before['drops']} drops", before | {"policies": kept}, earlier_shares)
            kept, before = {}, {}
        rows = {name: {"seeds": 1, "share_std": None} | row for name, row in (kept | standing["policies"]).items()}
        by_seed = {name: np.array(each) for name, each in {**earlier_shares, **shares}.items() if name in rows}
        rows = plain(paired_differences(rows, by_seed))
        unsuited = before.get("unsuited", {}) | standing["unsuited"]
        self.shares[task] = by_seed
        self.standings[task] = {
            **standing,
            "finding": finding(rows, standing.get("reference")),
            "policies": dict(sorted(rows.items(), key=lambda row: -row[1]["share"])),
            "unsuited": {name: reason for name, reason in unsuited.items() if name not in rows},
        }

    def write_shares(self, folder: Path) -> None:
        write_json(folder / _SHARES, self.shares, indent=None)


def _stored(path: Path) -> dict[str, Any]:
    try:
        content = json.loads(path.read_bytes()) if path.exists() else {}
        if all(isinstance(each, dict) for each in content.values()):
            return content
    except (ValueError, AttributeError):
        pass
    raise InputError(f"{path} is damaged, so nothing can be added to it; choose another folder")
