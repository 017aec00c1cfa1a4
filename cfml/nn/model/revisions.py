"""How stored networks differ from today's. A change to what a network computes needs a new revision here."""

import re
from typing import NamedTuple

from torch import Tensor


class Revision(NamedTuple):
    counts_shared_pilots: bool
    """Whether a power's price includes its coherent interference."""
    levels: bool
    """Whether it levels the SINRs under `max-min`, and guesses that objective's own prices."""
    least_sinr: float
    """What is added to a user's SINR in its worth, which hides the weakest users."""


REVISIONS = {
    1: Revision(counts_shared_pilots=False, levels=False, least_sinr=1e-9),
    2: Revision(counts_shared_pilots=True, levels=True, least_sinr=0.0),
}
FIRST, NEWEST = min(REVISIONS), max(REVISIONS)
"""A model or a run that names none has the first."""
_LISTS = ("feedback", "head", "direct")


def renamed(name: str, architecture: str) -> str:
    """Format 1 held the same weights under other names."""
    part, _, old = name.partition(".")
    if architecture != "graph":
        return f"{part}.inner.{old}" if architecture == "plug-in" else name
    if not (numbered := re.fullmatch(r"(\d+)_(\w+)", old)):
        return f"{name}.weight"
    n, kind = int(numbered[1]), numbered[2]
    if kind in _LISTS:
        return f"{part}.{kind}.{n - 1}.weight"
    return f"{part}.blocks.{n}." + ("cluster.bias" if kind == "bias" else f"{kind}.weight")


def reshaped(value: Tensor, architecture: str) -> Tensor:
    """The graph networks' matrices were inputs × outputs."""
    return value.T.contiguous() if architecture == "graph" and value.ndim == 2 else value
