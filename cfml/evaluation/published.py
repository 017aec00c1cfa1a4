"""The published leaderboard, which comes with cfml: for each task, its rows and their shares on each drop.

`python -m eval.tools.publish` writes its files. A row's `published` names the machine that its times are from.
"""

import json
from pathlib import Path
from typing import Any

import numpy as np

from cfml.evaluation.metrics import share_metrics
from cfml.evaluation.tasks import Task, open_task
from cfml.support.arrays import Floats

PUBLISHED = Path(__file__).with_name("leaderboard")
_FOR_ANY_DROPS = (
    *("policy", "association", "pilots", "parameters", "exchanged", "settings", "chooses_beams", "published"),
    *("seconds", "seconds_batched", "seconds_without_statistics"),
)


def published_rows(task: str, drops: int | None = None) -> tuple[dict[str, dict[str, Any]], dict[str, Floats]]:
    """The rows, and their shares as seeds × drops. On only the first drops, a row has no other mean than its share."""
    path = PUBLISHED / f"{task}.json"
    stored = json.loads(path.read_bytes()) if path.exists() else {}
    rows, shares, frozen = {}, {}, open_task(task)
    for name, entry in stored.items():
        row, all_shares = entry["row"], np.array(entry["shares"])
        shares[name] = all_shares[:, :drops]
        if shares[name].size < all_shares.size:
            row = {key: row[key] if key in _FOR_ANY_DROPS else None for key in row} | {"statuses": {}}
            shares[name] = _on_first_drops(shares[name], frozen)
            row |= share_metrics(shares[name])
        rows[name] = row
    return rows, shares


def _on_first_drops(shares: Floats, task: Task) -> Floats:
    """A score in episodes is over the size of the reference's mean reward in those that are played."""
    if task.rivals is None:
        return shares
    return 1 + (shares - 1) * abs(task.optimum.mean() / task.optimum[: shares.shape[1]].mean())
