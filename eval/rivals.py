"""Tune the hand-made decentralised rules, one constant at a time, on validation drops: python eval/rivals.py

It prints the constants for cfml/power/decentralised.py and cfml/association/decentralised.py.
"""

import numpy as np

import cfml
from cfml.association.decentralised import RULES
from cfml.pipeline.pipeline import Pipeline
from cfml.pipeline.workers import one_thread
from cfml.power.decentralised import EXPONENTS
from cfml.system.splits import split_indices

POWER = np.arange(-0.5, 1.01, 0.05), np.arange(0, 2.01, 0.1)
LINKS = np.arange(1, 9.1, 0.5), np.arange(0, 1.01, 0.05)


def tune(name: str, alone: bool, association: str, knobs: list[tuple[np.ndarray, int, np.ndarray]]) -> float:
    config = cfml.load_config({"system.clusters": "distributed" if alone else 4})
    drops = [cfml.simulate(config, int(index)) for index in split_indices("validation", 0, 100)]
    pipeline = Pipeline(config, f"{name}-rule", association)

    def mean(constants: np.ndarray, place: int, value: float) -> float:
        constants[place] = value
        return np.mean([result.sum_se for result in pipeline.run_all(drops)])

    for constants, place, values in knobs * 3:
        reached = mean(constants, place, max(values, key=lambda value: mean(constants, place, value)))
    return reached


if __name__ == "__main__":
    with one_thread():
        for name in ("local", "exchange"):
            for alone in (False, True):
                # A local rule has no last constant: that is the one for what the other clusters hear.
                power, links = (
                    [(table[name][int(alone)], *knob) for knob in enumerate(grids[: len(grids) - (name == "local")])]
                    for table, grids in ((EXPONENTS, POWER), (RULES, LINKS))
                )
                if not alone:  # the powers must suit Algorithm 2's links, on which they are compared
                    tune(name, alone, "strongest", power)
                reached = tune(name, alone, f"{name}-rule", links + power * alone)
                print(f"{name}, {'alone' if alone else 'C = 4'}: {reached:.2f} bit/s/Hz")
    print({name: table.round(2).tolist() for name, table in EXPONENTS.items()})
    print({name: table.round(2).tolist() for name, table in RULES.items()})
