"""What every policy returns."""

from typing import Literal, NamedTuple, get_args

from cfml.support.arrays import Floats

Status = Literal["converged", "fallback", "unconverged", "failed", "heuristic", "infeasible", "hardening-only"]
STATUSES: tuple[Status, ...] = get_args(Status)
"""In the order of the codes that datasets store."""


class Solution(NamedTuple):
    eta: Floats
    """By pair, normalised by the noise."""
    status: Status = "heuristic"
    residual: float = float("nan")
    """The KKT residual, or for `max-min` the duality gap, as a share of the objective."""
    iterations: int = 0
    history: tuple[float, ...] = ()
    """MM's own objective at the start and after each iteration."""
    limiting: tuple[int, ...] = ()
    """If `infeasible`, the users whose floors are most to blame, the worst first."""
