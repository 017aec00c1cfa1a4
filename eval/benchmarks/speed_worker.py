"""One measurement for speed.py. It uses only public names, so that it runs on a release too.

python eval/benchmarks/speed_worker.py alone|together|step SETTINGS_AS_JSON DROPS
"""

import json
import resource
import sys
import time
import warnings

import numpy as np
import torch

import cfml
from cfml import nn


def powers(config: cfml.Config, count: int, together: bool) -> float:
    drops = [cfml.simulate(config, 10 * number + 9) for number in range(count)]
    gains_db, positions = (np.array([getattr(drop, name) for drop in drops]) for name in ("gains_db", "ap_positions"))
    model = cfml.load_model("shipped" if config.objective == "sum" else f"shipped-{config.objective}")
    if together:
        results = cfml.allocate(gains_db, config, policy=model, positions=positions)
    else:
        results = [cfml.allocate(drop, config, policy=model) for drop in drops]
    return float(np.median([result.seconds.power for result in results[1:]]))


def step(config: cfml.Config, count: int) -> float:
    network = getattr(nn, config.train.architecture.title())(config)
    simulator, optimiser = nn.Simulator(config, turn_down=False), torch.optim.AdamW(network.parameters(), fused=True)
    stream, seconds = nn.RandomDrops(config), []
    for number in range(count):
        drops, started = stream.batch([number]), time.perf_counter()
        drops = simulator.prepare(drops)
        optimiser.zero_grad()
        nn.utility_loss(simulator(drops, network(drops))).backward()
        optimiser.step()
        seconds.append(time.perf_counter() - started)
    return float(np.median(seconds[1:]))


if __name__ == "__main__":
    warnings.simplefilter("ignore", cfml.CfmlWarning)
    job, settings, drops = sys.argv[1], cfml.load_config(json.loads(sys.argv[2]), {"audit.draws": 0}), int(sys.argv[3])
    taken = step(settings, drops) if job == "step" else powers(settings, drops, job == "together")
    print(json.dumps({"seconds": taken, "gb": resource.getrusage(resource.RUSAGE_SELF).ru_maxrss * 1024 / 1e9}))
