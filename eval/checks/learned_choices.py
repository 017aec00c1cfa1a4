"""The shipped models on random systems, and whether cfml warns when they do badly:
python -m eval.checks.learned_choices [--first N] [--systems N]

The powers are set against `waterfill`, and the links and the pilots against `search`, with optimal power.
"""

import argparse
import warnings
from typing import NamedTuple

import numpy as np

import cfml
from cfml.association.coverage import silences
from eval.benchmarks.measuring import table
from eval.checks.random_systems import Case, choosing_case

BAD, GOOD = 0.9, 0.97
PARTS = {
    "power": ("powers", "policy", "waterfill", "fractional"),
    "association": ("links", "association", "search", "best-count"),
    "pilots": ("pilots", "pilots", "search", "priced"),
}
"""What each is called, the argument that chooses it, its reference, and its strongest quick rule."""


class Verdict(NamedTuple):
    share: float
    rules_share: float
    was_warned: bool


def judged(case: Case, part: str) -> Verdict:
    _, argument, reference, rule = PARTS[part]
    with warnings.catch_warnings(record=True) as said:
        warnings.simplefilter("always", cfml.CfmlWarning)
        own = _value(case, **{argument: "learned"})
    doubts = ("than the learned", "training range", "was trained with", "gets no signal")
    with warnings.catch_warnings(action="ignore", category=cfml.CfmlWarning):
        best, quick = (_value(case, **{argument: name}) for name in (reference, rule))
    shares = (own / best, quick / best) if best > 0 else (1.0, 1.0)
    return Verdict(*shares, any(words in str(each.message) for each in said for words in doubts))


def _value(case: Case, **how: str) -> float:
    result = case.allocate(**how)
    return 0.0 if silences(result._statistics, result._config) else result.utility


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--first", type=int, default=500_000)
    parser.add_argument("--systems", type=int, default=300)
    given, rows = parser.parse_args(), []
    for part, (name, _, _, rule) in PARTS.items():
        cases = (choosing_case(number, part) for number in range(given.first, given.first + given.systems))
        verdicts = [judged(case, part) for case in cases if part != "pilots" or case.config.system.reuses_pilots]
        share, quick, warned = map(np.array, zip(*verdicts, strict=True))
        means = f"{share.clip(max=1).mean():.1%}", f"`{rule}`: {quick.clip(max=1).mean():.1%}"
        counts = (share < BAD, (share < BAD) & ~warned, warned, warned & (share > GOOD))
        rows.append([name, len(share), *means, *map(np.count_nonzero, counts)])
    headings = "below 90%", "of those, with no warning", "warnings", "of those, above 97%"
    table(["learned", "systems", "mean share", "a quick rule's", *headings], rows)


if __name__ == "__main__":
    main()
