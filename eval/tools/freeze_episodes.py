"""Freeze the benchmark's tasks that have episodes, and tune their rules.

python -m eval.tools.freeze_episodes [RULE ...]

A task with no file yet gets one. Each rule is tuned on validation episodes, and the best there becomes the reference.
The ceiling measures the room to win: it is the score of something that is spared the task's difficulty.

A task's file never changes, so a rule that it does not have is tuned into a file beside it. That is done once, and
again for each RULE that is named. With --instant, it only prints each RULE's score on sleep-v1 with instant waking.
"""

import argparse
import json
from collections.abc import Collection
from itertools import islice

import numpy as np

import cfml
from cfml.episodes.opening import open_worlds
from cfml.episodes.playing import play
from cfml.episodes.rules import EPISODE_RULES
from cfml.episodes.stored import read_worlds, write_worlds
from cfml.episodes.tuning import tune
from cfml.episodes.worlds import Worlds
from cfml.evaluation.episode_entries import supported_rules
from cfml.evaluation.play import curve
from cfml.evaluation.tasks import ADDED_RULES, FROZEN, drops_file, open_task
from cfml.support.files import write_json

SEED = 1_000_003


def searched_reward(test: Worlds, count: int, validation: Worlds, rule: str) -> float:
    """On every twentieth step."""
    gains_db = [
        moment.gains_db for number in range(count) for moment in islice(test.world(number).moments, 10, None, 20)
    ]
    exact = cfml.load_config(test.config, {"reports": {"error_db": 0, "step_db": 0}})
    return float(cfml.allocate(gains_db, exact, association="search").utility.mean())


def instant_reward(test: Worlds, count: int, validation: Worlds, rule: str) -> float:
    config = cfml.load_config(test.config, {"episode.wake_delay_s": 0})
    best = tune(EPISODE_RULES[rule], open_worlds(config, split="validation"), 40, 1).best
    return float(play(EPISODE_RULES[rule](config, best), read_worlds(drops_file("sleep"), config), count).reward.mean())


TASKS = {
    "handover-v1": (
        "The paper's system with each AP alone. Users move at 72 km/h, their gains are seen with 3 dB of error, and a "
        "new link takes a step and costs 1 bit/s/Hz for a step.",
        "is search with optimal power on the true gains, with links that are free and instant. It cannot be reached.",
        searched_reward,
        40,
        {"hysteresis": (8, 3), "proportional-fair": (3, 1), "greedy-links": (16, 2)},
    ),
    "sleep-v1": (
        "The paper's system with each AP alone. Files queue, an AP takes five steps to wake, and the cost is the "
        "backlog plus the power drawn.",
        "is the best rule with APs that wake at once. That is a yardstick, and no proven bound.",
        instant_reward,
        100,
        {"idle-timer": (100, 2), "always-on": (100, 2), "worth-waking": (100, 2)},
    ),
}
"""The description, what the ceiling is, its reward, the test episodes, and the episodes and rounds of each tuning."""
BRIEF_TUNING = (2, 1)
"""For the rules that are not meant for a task."""


def score(reward: float, reference: float) -> float:
    return 1 + (reward - reference) / abs(reference)


def freeze(name: str) -> None:
    description, ceiling_is, ceiling_reward, count, efforts = TASKS[name]
    validation = open_worlds(cfml.load_config(f"tasks/{name}", {"seed": SEED}), split="validation")
    config, file = validation.config, drops_file(name.rpartition("-v")[0])
    if not file.exists():
        write_worlds(file, validation.of_split("test"), count)
    test, rules = read_worlds(file, config), supported_rules(config)
    tuned = {rule: tune(EPISODE_RULES[rule], validation, *efforts.get(rule, BRIEF_TUNING)) for rule in rules}
    most = max(episodes for episodes, _ in efforts.values())
    reference = max(
        efforts, key=lambda rule: play(EPISODE_RULES[rule](config, tuned[rule].best), validation, most).reward.mean()
    )
    rewards = play(EPISODE_RULES[reference](config, tuned[reference].best), test, count).reward
    ceiling = score(ceiling_reward(test, count, validation, reference), rewards.mean())
    rivals = {
        "reference": reference,
        "ceiling": round(ceiling, 4),
        "tuned": {rule: dict(each.best) for rule, each in tuned.items()},
        "curves": {rule: curve(rule, tuned[rule].front, test, count) for rule in efforts},
    }
    frozen = {
        "description": description,
        "free_links": True,
        "config": config.model_dump(mode="json", exclude={"policy", "power", "generate", "train", "logging"}),
        "optimum": np.round(rewards, 7),
        "bound": f"100% is the tuned {reference}. {ceiling:.1%} {ceiling_is}",
    }
    write_json(FROZEN / f"{name}.json", frozen | {"rivals": rivals}, None)


def add_rules(name: str, again: Collection[str]) -> None:
    """The test episodes give only the curves, once the parameters are chosen."""
    task, efforts = open_task(name), TASKS[name][-1]
    validation = open_worlds(task.config, split="validation")
    test = read_worlds(drops_file(task.subject), task.config)
    frozen = json.loads((FROZEN / f"{name}.json").read_bytes())["rivals"]["tuned"]
    for rule in supported_rules(task.config):
        if rule in frozen or (rule in task.rivals["tuned"] and rule not in again):
            continue
        tuned = tune(EPISODE_RULES[rule], validation, *efforts.get(rule, BRIEF_TUNING))
        print(f"{name}: {rule} has a validation reward of {tuned.reward:.3f} with {tuned.best}", flush=True)
        curves = {rule: curve(rule, tuned.front, test, len(task.optimum))} if rule in efforts else {}
        added = json.loads(ADDED_RULES.read_bytes())
        of_task = added.setdefault(name, {"tuned": {}, "curves": {}})
        of_task["tuned"][rule] = dict(tuned.best)
        of_task["curves"] |= curves
        write_json(ADDED_RULES, added)


def print_instant_scores(rules: Collection[str]) -> None:
    """Each is tuned and scored as the rule behind the task's yardstick was."""
    task = open_task("sleep-v1")
    validation, test = open_worlds(task.config, split="validation"), read_worlds(drops_file(task.subject), task.config)
    print(f"| rule | score on `{task.name}` with APs that wake at once |\n|---|---|")
    print(f"| `{task.rivals['reference']}`, which is the task's yardstick | {task.rivals['ceiling']:.1%} |")
    for rule in rules:
        reward = instant_reward(test, len(task.optimum), validation, rule)
        print(f"| `{rule}` | {score(reward, task.optimum.mean()):.1%} |")


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("rules", nargs="*", metavar="RULE")
    parser.add_argument("--instant", action="store_true")
    given = parser.parse_args()
    if not set(given.rules) <= set(EPISODE_RULES) or (given.instant and not given.rules):
        parser.error(f"name rules from {', '.join(EPISODE_RULES)}")
    if given.instant:
        print_instant_scores(given.rules)
    else:
        for name in TASKS:
            if not (FROZEN / f"{name}.json").exists():
                freeze(name)
            add_rules(name, given.rules)
