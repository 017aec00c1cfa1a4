"""The objectives, each with its value and its marginal worth: compiled for the solvers, and on tensors for PyTorch.

To the solvers an objective is Σ weight·U(rate) for a `shape` of U, where a rate is log(1 + SINR). The three compiled
functions at the end define each shape, and give NaN for any other.
"""

from abc import ABC, abstractmethod
from typing import TYPE_CHECKING, Any, ClassVar, NamedTuple

import numpy as np

from cfml.catalogue.simulation import Simulation
from cfml.catalogue.user_functions import function_behind, is_own
from cfml.support.arrays import NEAR_ZERO
from cfml.support.compiling import step
from cfml.support.errors import InputError

if TYPE_CHECKING:
    from torch import Tensor

LINEAR, LOGARITHM, POWER, LEAST, UNKNOWN = range(5)
"""The shapes. `LEAST` stands for the lowest rate, which is no sum and has a solver of its own."""
_LEAST_SE = 1e-25
"""Under a logarithm in single precision, or a negative power in double."""
_NEWTON_STEPS = 4
_ZERO_SE = "a user's SE can be 0, so add a small number before a logarithm, a root or a division"

Form = tuple[int, float]
"""A shape, and its α."""


class Terms(NamedTuple):
    """The settings that objectives depend on."""

    user_weights: tuple[float, ...] | None
    bandwidth_mhz: float
    alpha: float


class Objective(ABC):
    name: str
    meaning: ClassVar[str]
    """What is maximised, for the manual and for reports."""
    unit: ClassVar[str]
    shape: ClassVar[int]
    serves_everyone: ClassVar[bool]
    """Whether every user must get a link. Such an objective takes no floors."""
    takes_weights: ClassVar[bool]
    prices_energy: ClassVar[bool]
    """Whether the sum is divided by the power drawn."""
    second_opinion: ClassVar[str | None]
    """The CVXPY policy that checks `waterfill`'s labels, and finishes what it cannot."""

    def __init__(self, terms: Terms) -> None:
        self.terms = terms

    def __init_subclass__(cls) -> None:
        if missing := [part for part in Objective.__annotations__ if not hasattr(cls, part)]:
            raise TypeError(f"the objective {cls.__name__} does not say its {', '.join(missing)}")

    @property
    def levels(self) -> bool:
        """Whether all users have the same SINR at the optimum."""
        return self.shape == LEAST

    @property
    def is_built_in(self) -> bool:
        """Whether compiled code knows it."""
        return self.shape != UNKNOWN

    @property
    def optimiser(self) -> str:
        """The default policy, whose answer counts as the optimum."""
        return "waterfill" if self.is_built_in else "autograd"

    @property
    def form(self) -> Form:
        """What the compiled functions below need to know of it."""
        return self.shape, 0.0

    @abstractmethod
    def utility(self, result: Simulation, served: "Tensor") -> "Tensor":
        """Each drop's value in `unit`, from what the powers achieve and whether each user is served."""

    @abstractmethod
    def worth(self, rates: "Tensor", served: "Tensor", weights: "Tensor") -> "Tensor":
        """weight·U′ of each user's rate, for the networks' features. `served` is 0 or 1."""

    def concave(self, rates: Any, weights: np.ndarray) -> Any:
        """Σ weight·U(rate) as a CVXPY expression, for an objective with a second opinion."""
        raise NotImplementedError(f"the objective {self.name} has no form in CVXPY")


class Sum(Objective):
    name, meaning, unit = "sum", "the sum of the users' SEs", "bit/s/Hz"
    shape, second_opinion = LINEAR, "mm-cone"
    serves_everyone, takes_weights, prices_energy = False, True, False

    def utility(self, result: Simulation, served: "Tensor") -> "Tensor":
        return result.se @ result.se.new_tensor(self.terms.user_weights or (1.0,) * served.shape[-1])

    def worth(self, rates: "Tensor", served: "Tensor", weights: "Tensor") -> "Tensor":
        return weights

    def concave(self, rates: Any, weights: np.ndarray) -> Any:
        return weights @ rates


class Fair(Objective):
    name, meaning, unit = "fair", "the geometric mean of the served users' SEs", "bit/s/Hz"
    shape, second_opinion = LOGARITHM, "mm-cone"
    serves_everyone, takes_weights, prices_energy = True, False, False

    def utility(self, result: Simulation, served: "Tensor") -> "Tensor":
        logs = result.se.clamp(min=_LEAST_SE).log() * served
        return (logs.sum(-1) / served.sum(-1).clamp(min=1)).exp() * served.any(-1)

    def worth(self, rates: "Tensor", served: "Tensor", weights: "Tensor") -> "Tensor":
        return served / rates

    def concave(self, rates: Any, weights: np.ndarray) -> Any:
        import cvxpy

        return cvxpy.sum(cvxpy.log(rates))


class AlphaFair(Fair):
    name, meaning = "alpha-fair", "Σ SE^(1 − α)/(1 − α) over the served users, reported as the power mean of their SEs"
    shape = POWER

    @property
    def form(self) -> Form:
        return LOGARITHM if self.terms.alpha == 1 else POWER, self.terms.alpha

    def utility(self, result: Simulation, served: "Tensor") -> "Tensor":
        if (exponent := 1 - self.terms.alpha) == 0:
            return super().utility(result, served)
        # Against the largest term nothing overflows, and with expm1 nothing cancels where α is near 1.
        terms = self._log_terms(result.se, served)
        largest = terms.detach().amax(-1, keepdim=True)
        mean = ((terms - largest).expm1() * served).sum(-1) / served.sum(-1).clamp(min=1)
        return ((largest[..., 0] + mean.log1p()) / exponent * served.any(-1)).exp() * served.any(-1)

    def worth(self, rates: "Tensor", served: "Tensor", weights: "Tensor") -> "Tensor":
        """Scaled, like `Fair`'s, so that Σ worth·rate is the number of users."""
        return served * served.sum(-1, keepdim=True) * self._log_terms(rates, served > 0).softmax(-1) / rates

    def concave(self, rates: Any, weights: np.ndarray) -> Any:
        if (exponent := 1 - self.terms.alpha) == 0:
            return super().concave(rates, weights)
        import cvxpy

        return cvxpy.sum(cvxpy.power(rates, exponent, approx=False)) / exponent

    def _log_terms(self, rates: "Tensor", served: "Tensor") -> "Tensor":
        return ((1 - self.terms.alpha) * rates.clamp(min=_LEAST_SE).log()).masked_fill(~served, -1e4)


class MaxMin(Objective):
    name, meaning, unit = "max-min", "the lowest SE of a served user", "bit/s/Hz"
    shape, second_opinion = LEAST, "bisection"
    serves_everyone, takes_weights, prices_energy = True, False, False

    def utility(self, result: Simulation, served: "Tensor") -> "Tensor":
        return result.se.masked_fill(~served, result.se.detach().max()).amin(-1) * served.any(-1)

    def worth(self, rates: "Tensor", served: "Tensor", weights: "Tensor") -> "Tensor":
        """The minimum's own slope sees one user only, so this is `Fair`'s."""
        return served / rates

    def concave(self, rates: Any, weights: np.ndarray) -> Any:
        import cvxpy

        return cvxpy.min(rates)


class Energy(Objective):
    name, meaning, unit = "energy", "the bits delivered for each joule that the APs and their fronthaul draw", "bit/J"
    shape, second_opinion = LINEAR, None
    serves_everyone, takes_weights, prices_energy = False, False, True

    def utility(self, result: Simulation, served: "Tensor") -> "Tensor":
        return 1e6 * self.terms.bandwidth_mhz * result.se.sum(-1) / result.power_drawn_w.clamp(min=1e-12)

    def worth(self, rates: "Tensor", served: "Tensor", weights: "Tensor") -> "Tensor":
        return weights


class Own(Objective):
    """A researcher's function of a `Simulation`. It may need every user, so all get a link."""

    name, meaning, unit = "", "your own function", "its own unit"
    shape, second_opinion = UNKNOWN, None
    serves_everyone, takes_weights, prices_energy = True, False, False

    def __init__(self, name: str, terms: Terms) -> None:
        super().__init__(terms)
        self.name = name

    def utility(self, result: Simulation, served: "Tensor") -> "Tensor":
        function, wanted = function_behind(self.name, "objective"), (len(result.se),)
        no_gradient = f"the objective {self.name} has no gradient; work it out from the result with PyTorch alone"
        try:
            value = function(result)
        except RuntimeError as error:
            raise InputError(no_gradient) if "requires grad" in str(error) else error from None
        if not isinstance(value, type(result.se)) or value.shape != wanted:
            found = f"{type(value).__name__} of shape {tuple(getattr(value, 'shape', ()))}"
            raise InputError(
                f"the objective {self.name} must return a tensor with one value for each drop, "
                f"of shape {wanted}; it returned a {found}"
            )
        if not value.isfinite().all():
            raise InputError(f"the objective {self.name} returned NaN or infinity; {_ZERO_SE}")
        if result.se.requires_grad:
            if not value.requires_grad:
                raise InputError(no_gradient)
            result.se.register_hook(self._check_gradient)
        return value

    def worth(self, rates: "Tensor", served: "Tensor", weights: "Tensor") -> "Tensor":
        """`Sum`'s, so that a stored network runs without the function."""
        return weights

    def _check_gradient(self, gradient: "Tensor | None") -> None:
        if gradient is not None and not gradient.isfinite().all():
            raise InputError(f"the gradient of the objective {self.name} is NaN or infinite; {_ZERO_SE}")


OBJECTIVES: dict[str, type[Objective]] = {kind.name: kind for kind in (Sum, Fair, AlphaFair, MaxMin, Energy)}


def objective_called(name: str, terms: Terms) -> Objective:
    return Own(name, terms) if is_own(name) else OBJECTIVES[name](terms)


@step
def rate_utility(form: Form, rate: float) -> tuple[float, float, float]:
    """U, its slope U′, and how that falls: −U″/U′."""
    if form[0] == LINEAR or form[0] == LEAST:
        return rate, 1.0, 0.0
    if form[0] == LOGARITHM:
        return np.log(rate), 1 / (rate + NEAR_ZERO), 1 / (rate + NEAR_ZERO)
    if form[0] == POWER:
        alpha, rate = form[1], max(rate, _LEAST_SE)
        slope = rate**-alpha
        return slope * rate / (1 - alpha), slope, alpha / rate
    return np.nan, np.nan, np.nan


@step
def best_sinr(form: Form, sinr: float, offer: float) -> float:
    """The SINR that a user buys if a unit of the objective gets it `offer`; or a long step towards that."""
    if form[0] == LINEAR:
        return offer - 1
    if form[0] == LOGARITHM:
        return sinr * offer / ((1 + sinr) * np.log1p(sinr))
    if form[0] == POWER:
        for _ in range(_NEWTON_STEPS):  # on the logarithm of the SINR
            _, slope, slope_falls = rate_utility(form, np.log1p(sinr))
            fall = sinr / (1 + sinr) * (1 + slope_falls)
            sinr = max(min(sinr * (offer * slope / (1 + sinr)) ** (1 / fall), max(sinr, offer, 1.0)), _LEAST_SE)
        return sinr
    return np.nan


@step
def as_rate(form: Form, total: float, least: float, count: int) -> float:
    """The objective on the scale of a rate, from Σ weight·U, the lowest rate and the number of users that count."""
    if form[0] == LINEAR:
        return total
    if form[0] == LOGARITHM:
        return np.exp(total / count)
    if form[0] == POWER:
        return ((1 - form[1]) * total / count) ** (1 / (1 - form[1]))
    return least if form[0] == LEAST else np.nan
