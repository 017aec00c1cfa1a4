"""Put a leaderboard's rows among the published ones: python -m eval.tools.publish BOARD [ENTRY ...]

It takes the board's whole tables, or only the entries that are named. A row replaces one of its name.
"""

import json
import sys
from collections.abc import Collection
from pathlib import Path

import numpy as np

from cfml.evaluation.board import Board
from cfml.evaluation.published import PUBLISHED
from cfml.evaluation.report.provenance import stored_runs


def publish(folder: Path, entries: Collection[str] = ()) -> None:
    board, runs = Board(folder), stored_runs(folder)
    for task, standing in board.standings.items():
        path, made = (
            PUBLISHED / f"{task}.json",
            {name: run for run in runs if run.title == task for name in run.entries},
        )
        stored = json.loads(path.read_bytes()) if path.exists() else {}
        for name, row in standing["policies"].items():
            if name in made and (not entries or name in entries):
                stored[name] = {
                    "row": row | {"published": made[name].machine},
                    "cfml": made[name].versions["cfml"],
                    "shares": np.round(board.shares[task][name], 6).tolist(),
                }
        if stored:
            path.parent.mkdir(exist_ok=True)
            lines = (f"{json.dumps(name)}:{json.dumps(each, separators=(',', ':'))}" for name, each in stored.items())
            path.write_text("{\n" + ",\n".join(lines) + "\n}\n")


if __name__ == "__main__":
    publish(Path(sys.argv[1]), sys.argv[2:])
