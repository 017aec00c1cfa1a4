"""Weights that training would leave as they are, without a word."""

from collections.abc import Mapping

from torch import Tensor

from cfml.support.errors import warn

_STEPS_TO_WAKE = 10
"""A layer behind one that starts at zero gets only zeros in the first steps."""
_NAMED = 4


class IdleWeights:
    """It watches some weights' gradients through one epoch."""

    def __init__(self, weights: Mapping[str, Tensor]) -> None:
        self.unmoved = {name: each for name, each in weights.items() if each.requires_grad}
        """Those that have had no gradient but zeros."""
        self.unreached, self.steps = set(self.unmoved), 0

    def note(self) -> None:
        self.unreached -= {name for name, each in self.unmoved.items() if each.grad is not None}
        self.unmoved = {name: each for name, each in self.unmoved.items() if each.grad is None or not each.grad.any()}
        self.steps += 1

    def report(self) -> None:
        idle = sorted(self.unmoved if self.steps >= _STEPS_TO_WAKE else self.unreached)
        if idle and self.steps:
            more = f" and {len(idle) - _NAMED} more" if len(idle) > _NAMED else ""
            warn(
                f"a whole epoch gave no gradient to {', '.join(idle[:_NAMED])}{more}, so training leaves those weights "
                "as they are. A choice has no gradient: give link_scores or pilot_scores in place of choose_links or "
                "choose_pilots, and leave that choice free in the settings"
            )
