"""What researchers hand in: their own powers, links, pilots and rules, checked at the door."""

import inspect
from collections.abc import Callable, Mapping, Sequence
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from cfml.association.abandoning import warn_if_abandoning
from cfml.association.limits import check_links
from cfml.config import Config
from cfml.power.solution import Solution
from cfml.statistics.statistics import Statistics, by_pair
from cfml.support.arrays import Bools, Floats, Ints, as_array
from cfml.support.errors import InputError, warn
from cfml.system.drop import Drop
from cfml.system.network import Network
from cfml.system.pilots import checked_pilots

Answer = Floats | Solution | Mapping[str, ArrayLike]
"""η as users × clusters, or {"power_mw": APs × users}, or on the uplink {"user_power_mw": users}."""
Policy = Callable[[Statistics, Config], Answer]
Rule = Callable[..., ArrayLike]
"""`rule(gains_db, config)` gives 0 or 1 for each AP and user, or each user's pilot."""

_LOW_LOAD, _HIGH_LOAD = 0.02, 50.0
_FULL = 0.01
"""A load this close to 1 was meant to be 1."""


class Span(NamedTuple):
    """The drops that an array with a row for each must serve."""

    indices: Sequence[int]
    total: int | None = None
    """The size of their source. An array of this length has drop i in row i; any other follows `indices`."""
    most: int | None = None
    """The most rows that such another may have."""


class PerDrop:
    """An array with APs × users, or `by_user` a row, for each drop; or with `shared`, perhaps one for all."""

    def __init__(
        self, values: ArrayLike, name: str, config: Config, span: Span, shared: bool = False, by_user: bool = False
    ) -> None:
        self.name, self.values, count = name, as_array(values, name), len(span.indices)
        shape, (aps, users) = self.values.shape, (config.system.aps, config.system.users)
        one, wanted = ((users,), f"a row of {users} users") if by_user else ((aps, users), f"{aps} APs × {users} users")
        if one not in (shape, shape[1:]):
            raise InputError(f"{name} must be {wanted}, perhaps for each drop; the shape is {shape}")
        self.is_shared = shared and shape == one
        self.rows: dict[int, int] | None = None
        if shape == one and not shared:
            self.values = self.values[None]
        if not self.is_shared and len(self.values) != span.total:
            if not count <= len(self.values) <= (span.most or len(self.values)):
                raise InputError(f"{name} holds {len(self.values)} drops, and {count} are wanted; give one for each")
            self.rows = {index: row for row, index in enumerate(span.indices)}

    def at(self, index: int) -> np.ndarray:
        return self.values if self.is_shared else self.values[index if self.rows is None else self.rows[index]]


class GivenPowers:
    """An array of powers as a policy. On the uplink it may hold one for each user, and then says nothing of links."""

    def __init__(self, power_mw: ArrayLike, name: str, config: Config, span: Span, unit: str = "mw") -> None:
        """The unit may also be `share`, of a sender's limit, or `eta`, which on the uplink is the same."""
        values, system, self.__name__ = as_array(power_mw, name), config.system, name
        self.is_eta = unit == "eta" and not system.is_uplink
        if unit != "mw":
            values = values * system.power_limit_mw
        has_a_row_for_each = system.aps in (1, span.total)
        one_drop = values.shape == (system.aps, system.users) and len(span.indices) == 1 and not has_a_row_for_each
        self.by_user = system.is_uplink and values.ndim in (1, 2) and not one_drop
        if self.by_user:
            if values.shape[-1] != system.users:
                raise InputError(f"{name} must hold {system.users} users' powers for each drop; it is {values.shape}")
            values = np.repeat(values[..., None, :], system.aps, axis=-2)
        self.power_mw = PerDrop(values, name, config, span, shared=self.by_user)
        check_powers(self.power_mw.values, name)

    def __call__(self, statistics: Statistics, config: Config) -> Answer:
        power_mw = self.power_mw.at(statistics.index)
        if self.is_eta:  # Ngo et al. send √(P·η) times the estimate, whose variance is γ at each antenna
            system = config.system
            power_mw = (
                power_mw * statistics.network.known * (system.streams * system.ap_antennas / system.power_over_noise)
            )
        return {"user_power_mw": power_mw[0]} if self.by_user else {"power_mw": power_mw}

    def links(self, network: Network, config: Config) -> Bools:
        """The association in which a link is served if it has power."""
        serves = (self.power_mw.at(network.drop.index) > 0) & (network.gains > 0)
        check_links(network, serves, f"the links with power in {self.power_mw.name}")
        warn_if_abandoning(network, serves, config, self.power_mw.name)
        return serves


class OwnLinks:
    """An array or a function as an association rule."""

    def __init__(self, rule: PerDrop | Rule, name: str) -> None:
        self.rule, self.name = rule, name

    def __call__(self, network: Network, config: Config) -> Bools:
        drop, name = network.drop, f"the association {self.name}"
        if isinstance(self.rule, PerDrop):
            given = self.rule.at(drop.index)
        else:
            given = as_array(_called(self.rule, drop, config), name)
        serves = checked_links(given, network, name)
        warn_if_abandoning(network, serves, config, name)
        return serves


class OwnPilots:
    """An array or a function as a pilot assignment."""

    def __init__(self, rule: PerDrop | Rule) -> None:
        self.rule, self.name = rule, name_of(rule)

    def __call__(self, drop: Drop, config: Config) -> Ints:
        given = self.rule.at(drop.index) if isinstance(self.rule, PerDrop) else _called(self.rule, drop, config)
        return checked_pilots(given, config.system, f"in drop {drop.index}, the pilot assignment {self.name}")


def name_of(given: object) -> str:
    if isinstance(given, str | PerDrop | tuple):
        return given if isinstance(given, str) else "array"
    return getattr(given, "__name__", type(given).__name__)


def _called(rule: Rule, drop: Drop, config: Config) -> ArrayLike:
    """It gets the configuration in a parameter that is called `config`, or in a second one that has no default."""
    parameters = list(inspect.signature(rule).parameters.values())
    given = drop if parameters and parameters[0].name == "drop" else drop.gains_db.copy()
    for place, parameter in enumerate(parameters[1:], 1):
        is_positional = parameter.kind not in (parameter.KEYWORD_ONLY, parameter.VAR_KEYWORD)
        if place == 1 and is_positional and (parameter.default is parameter.empty or parameter.name == "config"):
            return rule(given, config)
        if parameter.name == "config":
            return rule(given, config=config)
    return rule(given)


def checked_links(given: np.ndarray, network: Network, name: str) -> Bools:
    if given.shape != network.gains.shape:
        raise InputError(f"{name} must give {network.gains.shape}, APs × users; it gave {given.shape}")
    for ap, user in np.argwhere((given != 0) & (given != 1))[:1]:
        place = f"drop {network.drop.index}, AP {ap}, user {user} (from 0)"
        raise InputError(f"{name} must give 0 or 1; {place} is {given[ap, user]}")
    serves = (given == 1) & (network.gains > 0)
    if serves.sum() < given.sum():
        warn(f"{name} names links that do not exist, which are left out")
    check_links(network, serves, name)
    return serves


def check_powers(power_mw: np.ndarray, name: str, drop: int | None = None) -> None:
    for place in np.argwhere(~((power_mw >= 0) & (power_mw < np.inf)))[:1]:
        where = "drop {}, AP {}, user {}".format(*[drop] * (power_mw.ndim == 2), *place)
        raise InputError(
            f"{name}: the power of {where} (from 0) is {power_mw[*place]:g}; powers are finite and in mW, from 0"
        )


def own_solution(answer: Answer, name: str, statistics: Statistics) -> Solution:
    """A user's policy's answer as η. Powers are converted on the statistics that they will be measured on."""
    if isinstance(answer, Solution):  # `Model.power` gives its η as users see it
        return answer if answer.eta.ndim == 1 else answer._replace(eta=by_pair(answer.eta, statistics))
    if isinstance(answer, Mapping) and "user_power_mw" in answer and statistics.network.system.is_uplink:
        sent, serves = as_array(answer["user_power_mw"], f"the user_power_mw from {name}"), statistics.serves
        if sent.shape != serves.shape[1:]:
            raise InputError(
                f"{name} must give user_power_mw for each of {serves.shape[1]} users; it gave {sent.shape}"
            )
        answer = {"power_mw": np.where(serves, sent / np.maximum(serves.sum(axis=0), 1), 0)}
    if isinstance(answer, Mapping):
        power_mw = as_array(answer.get("power_mw"), f"the power_mw from {name}")
        if power_mw.shape != statistics.serves.shape:
            raise InputError(
                f"{name} must give power_mw of shape {statistics.serves.shape}, APs × users; it gave {power_mw.shape}"
            )
        check_powers(power_mw, name, statistics.index)
        if power_mw[~statistics.serves].any():
            warn(f"{name} puts power on links that are not served; it counts for nothing")
        eta, unit = statistics.link.eta(power_mw), "powers are in mW"
        if resembled := _resembled(power_mw, statistics):
            warn(f"{name} looks like {resembled}; if so, pass that as the power unit")
    else:
        eta, shape = (
            as_array(answer, f"the answer of the policy {name}"),
            (statistics.serves.shape[1], len(statistics.sampled)),
        )
        if eta.shape != shape or not (np.isfinite(eta) & (eta >= 0)).all():
            raise InputError(
                f'the policy {name} must return {{"power_mw": APs × users}}, or finite η ≥ 0 of shape {shape}, users × '
                f"clusters; it returned {eta.dtype} of shape {eta.shape}"
            )
        unit = "a policy's η is over the noise, unlike a result's or a dataset's, so return {\"power_mw\": …} instead"
        eta = by_pair(eta, statistics)
    _check_scale(eta, statistics, f"; check its scale: {unit}", name)
    return Solution(eta)


def _resembled(power_mw: Floats, statistics: Statistics) -> str | None:
    """The unit in which these powers would just fill the busiest sender, if mW is not that unit."""
    system = statistics.network.system
    limit_mw, values = system.power_limit_mw, power_mw.sum(axis=0)[:, None] if system.is_uplink else power_mw
    busiest = values.sum(axis=1).max()
    if 0.5 < busiest / limit_mw < 2:
        return None
    by_eta = (power_mw * statistics.network.known).sum(axis=1).max() * system.ap_antennas / system.power_over_noise
    as_amplitudes = np.square(values.clip(max=limit_mw + 2)).sum(axis=1).max() / limit_mw
    fills = {"fractions of the power limit (share)": busiest, "amplitudes (sqrt-mw)": as_amplitudes}
    fills["Ngo's η (eta)"] = by_eta if busiest > _HIGH_LOAD * limit_mw else 0
    return next((unit for unit, load in fills.items() if abs(load - 1) < (0.5 if "eta" in unit else _FULL)), None)


def _check_scale(eta: Floats, statistics: Statistics, remedy: str, name: str) -> None:
    """Very little power is no mistake if it brings every user near the cap."""
    system, served = statistics.network.system, statistics.serves.any(axis=0)
    busiest, sender = statistics.link.load(eta).max(), statistics.link.sender
    if busiest > _HIGH_LOAD:
        warn(f"{name} asks {sender} for over {_HIGH_LOAD:g} times its power{remedy}")
    elif 0 < busiest < _LOW_LOAD and statistics.link.se(eta)[served].min() < 0.9 * system.se_cap:
        warn(f"{name} uses under {_LOW_LOAD:.0%} of every {sender.split()[-1]}'s power{remedy}")
