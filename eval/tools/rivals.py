"""Tune the rivals of the networks, one constant at a time, on validation drops.

python -m eval.tools.rivals [rules] [replies] [pilots] [links]

Each part starts from the constants in the package, and prints those that it finds.
"""

import sys
import warnings
from collections.abc import Callable, Sequence
from functools import partial
from itertools import product
from typing import Any

import numpy as np

import cfml
from cfml.association.decentralised import RULES
from cfml.association.replying import JOINT_TASTES, LOCAL_TASTES
from cfml.association.selective import selective
from cfml.catalogue import methods
from cfml.pilots.priced import PRICINGS
from cfml.pipeline import parts
from cfml.pipeline.pipeline import Pipeline
from cfml.pipeline.stages import BuiltIn
from cfml.pipeline.workers import one_thread
from cfml.power.decentralised import EXPONENTS
from cfml.power.messages import FORECASTS, GUESSES
from cfml.system.splits import split_indices

POWER = np.arange(-0.5, 1.01, 0.05), np.arange(0, 2.01, 0.1)
LINKS = np.arange(1, 9.1, 0.5), np.arange(0, 1.01, 0.05)
STEPS = {"_db": 2.0, "_exponent": 0.3, "exponent": 0.5, "steepness": 0.6, "bonus": 0.03, "_floor": 0.08}
"""The first step of a constant, by the end of its name."""
SIGNED = "_db", "bonus", "offer_exponent", "interference_exponent", "weakness_exponent", "crowding_exponent"
"""The others stay above 0."""
SCALES = 1.0, 1.0, 0.5, 0.25
"""Of the steps, in each round."""
CLUSTERS = {"several": (2, 4), "lone": ("distributed",)}


def validation_drops(config: cfml.Config, count: int) -> list[cfml.Drop]:
    return [cfml.simulate(config, int(index)) for index in split_indices("validation", 0, count)]


def tune(name: str, alone: bool, association: str, knobs: list[tuple[np.ndarray, int, np.ndarray]]) -> float:
    config = cfml.load_config({"system.clusters": "distributed" if alone else 4})
    drops, pipeline = validation_drops(config, 100), Pipeline.named(config, f"{name}-rule", association)

    def mean(constants: np.ndarray, place: int, value: float) -> float:
        constants[place] = value
        return np.mean([result.sum_se for result in pipeline.run_all(drops)])

    for constants, place, values in knobs * 3:
        reached = mean(constants, place, max(values, key=lambda value: mean(constants, place, value)))
    return reached


def rules() -> None:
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


def gain_over_start(configs: Sequence[cfml.Config], count: int) -> Callable[[], float]:
    """A measure of the constants: the mean ratio of each drop's objective to what it is now."""
    cases = [(Pipeline.named(config), validation_drops(config, count)) for config in configs]

    def objectives() -> np.ndarray:
        return np.array([result.utility for pipeline, drops in cases for result in pipeline.run_all(drops)])

    start = objectives()
    return lambda: float(np.mean(objectives() / start))


def climb(tables: Sequence[dict[str, Any]], key: str, measure: Callable[[], float]) -> None:
    """Step each constant of the tables' entries for this key up or down, wherever that helps."""
    highest, knobs = 1.0, [(table, name) for table in tables for name in table[key]._fields]
    for scale in SCALES:
        for table, name in knobs:
            before = table[key]
            step = scale * next(size for ending, size in STEPS.items() if name.endswith(ending))
            for value in (getattr(before, name) + step, getattr(before, name) - step):
                table[key] = before._replace(**{name: round(value, 3)})
                if (value > 0 or name.endswith(SIGNED)) and (reached := measure()) > highest:
                    highest = reached
                    break
                table[key] = before
    print(f"{key}, {highest - 1:+.2%}:", *(table[key] for table in tables), flush=True)


def replies() -> None:
    for kind, counts in CLUSTERS.items():
        for tables, policy, association in (
            ([GUESSES], "local-reply", "strongest"),
            ([LOCAL_TASTES], "local-reply", "local-reply"),
            ([FORECASTS, JOINT_TASTES], "joint-reply", "joint-reply"),
        ):
            entry = {"policy": policy, "association": association}
            configs = [cfml.load_config(entry, {"system.clusters": count}) for count in counts]
            climb(tables, kind, gain_over_start(configs, 160 // len(configs)))


def pilots() -> None:
    for key, objective in (("levels", "max-min"), ("sums", "sum")):
        entry = {"objective": objective, "system.pilot_assignment": "priced"}
        configs = [cfml.load_config(task, entry) for task in ("tasks/pilots-v1", "tasks/uplink-v1")]
        climb([PRICINGS], key, gain_over_start(configs, 150))


def links() -> None:
    """Those of `selective`, on a grid."""
    config = cfml.load_config("tasks/reports-v1", {"association": "selective"})
    drops, robust = validation_drops(config, 200), Pipeline.named(config, "robust")

    def mean_log(constants: tuple[float, float]) -> float:
        rule = partial(selective, share=constants[0], exponent=constants[1])
        pipeline = Pipeline(
            config, robust.stages._replace(links=BuiltIn(parts.LINKS, methods.RULES["selective"], rule))
        )
        return float(np.mean([np.log(result.utility) for result in pipeline.run_all(drops)]))

    print("share and exponent:", max(product((0, 0.003, 0.01, 0.03, 0.06, 0.1), (1, 1.5, 2, 3)), key=mean_log))


if __name__ == "__main__":
    warnings.simplefilter("ignore", cfml.CfmlWarning)
    with one_thread():
        for part in sys.argv[1:] or ("rules", "replies", "pilots", "links"):
            {"rules": rules, "replies": replies, "pilots": pilots, "links": links}[part]()
