"""One trial of sweep.yaml: a dataset, and the trial's `train.` settings as JSON."""

import json
import os
import sys

import cfml

if __name__ == "__main__":
    settings = {"train": json.loads(sys.argv[2]), "logging.wandb": os.environ.get("WANDB_MODE", "online")}
    cfml.train(sys.argv[1], f"runs/sweep/{os.environ['WANDB_RUN_ID']}", settings)
