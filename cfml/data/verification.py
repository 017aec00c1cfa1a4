"""A second opinion on `waterfill`'s labels."""

import numpy as np

from cfml.data.dataset import Dataset
from cfml.data.labelling import audits_labels
from cfml.data.manifest import Verification
from cfml.pipeline.pipeline import Pipeline
from cfml.power.goal import utility
from cfml.statistics.statistics import by_pair
from cfml.system.precoders import eta_unit

_MAX_LINKS = 100_000


def verify_labels(dataset: Dataset) -> Verification | None:
    """Solve a random few samples again in CVXPY, and give each label's objective as a share of what that finds."""
    config = dataset.config
    if dataset.manifest.policy != "waterfill" or config.generate.verify == 0:
        return None
    if config.waterfill_only or (reference := config.criterion.second_opinion) is None:
        return {"skipped": f"no CVXPY policy supports {config.waterfill_only}"}
    if config.reports.are_rough or "seen_gains_db" in dataset.read([0]):
        return {"skipped": "the labels were solved for the seen gains, and claim no optimum on the true ones"}
    if config.system.aps * config.system.users > _MAX_LINKS:
        return {"skipped": f"CVXPY is too slow past {_MAX_LINKS:,} links"}
    pipeline = Pipeline.named(config, reference, "strongest")
    count = min(config.generate.verify, len(dataset))
    indices = np.sort(np.random.default_rng(config.seed).choice(len(dataset), count, replace=False)).tolist()
    shares = []
    for index in indices:
        sample = dataset.read([index])
        problem = pipeline.prepare(dataset.drops(sample)[0], sample["serves"][0])
        measured = pipeline.measure(problem) if audits_labels(config) else problem.statistics
        label = utility(measured, by_pair(sample["eta"][0] / eta_unit(config.system), measured), config)
        again = pipeline.allocate(problem, measured)._utility_under("hardening")
        shares.append(label / again if again > 0 else 1.0)
    return {"policy": reference, "indices": indices, "mean_share": float(np.mean(shares)), "worst_share": min(shares)}
