"""Format 1 held the same weights under other names."""

import re

from torch import Tensor

_LISTS = ("feedback", "head", "direct")


def renamed(name: str, architecture: str) -> str:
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
