"""The answers of researchers' own functions, arrays and networks, checked at the door."""

import inspect
from collections.abc import Callable, Mapping

import numpy as np
from numpy.typing import ArrayLike

from cfml.association.coverage import warn_if_abandoning
from cfml.association.limits import check_links
from cfml.config import Config
from cfml.pilots.rules import checked_pilots
from cfml.power.solution import Solution
from cfml.statistics.statistics import Statistics, by_pair
from cfml.support.arrays import Bools, Floats, Ints, as_array
from cfml.support.errors import InputError, warn
from cfml.system.radio_network import RadioNetwork

Answer = Floats | Solution | Mapping[str, ArrayLike]
"""η as users × clusters, or {"power_mw": APs × users}, or on the uplink {"user_power_mw": users}."""
Policy = Callable[[Statistics, Config], Answer]
Rule = Callable[..., ArrayLike]
"""`rule(gains_db, config)` gives 0 or 1 for each AP and user, or each user's pilot."""

_LOW_LOAD, _HIGH_LOAD = 0.02, 50.0
_FULL = 0.01
"""A load this close to 1 was meant to be 1."""


def ask_rule(rule: Rule, network: RadioNetwork, config: Config) -> ArrayLike:
    """It gets the configuration in a parameter that is called `config`, or in a second one that has no default."""
    parameters = list(inspect.signature(rule).parameters.values())
    given = network.drop if parameters and parameters[0].name == "drop" else network.drop.gains_db.copy()
    for place, parameter in enumerate(parameters[1:], 1):
        is_positional = parameter.kind not in (parameter.KEYWORD_ONLY, parameter.VAR_KEYWORD)
        if place == 1 and is_positional and (parameter.default is parameter.empty or parameter.name == "config"):
            return rule(given, config)
        if parameter.name == "config":
            return rule(given, config=config)
    return rule(given)


def own_pilots(answer: ArrayLike, name: str, network: RadioNetwork, config: Config) -> Ints:
    return checked_pilots(answer, config.system, f"in drop {network.index}, the pilot assignment {name}")


def own_links(answer: ArrayLike, name: str, network: RadioNetwork, config: Config) -> Bools:
    origin = f"the association {name}"
    serves = checked_links(as_array(answer, origin), network, origin)
    warn_if_abandoning(network, serves, config, origin)
    return serves


def checked_links(given: np.ndarray, network: RadioNetwork, name: str) -> Bools:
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


def as_solution(answer: Answer, name: str, statistics: Statistics, config: Config) -> Solution:
    """The answer of one of cfml's own policies or networks."""
    if isinstance(answer, np.ndarray):
        return Solution(by_pair(answer, statistics))
    return own_solution(answer, name, statistics, config)


def own_solution(answer: Answer, name: str, statistics: Statistics, config: Config) -> Solution:
    """A user's policy's answer as η. Powers are converted on the statistics that they will be measured on."""
    if isinstance(answer, Solution):  # `Model.power` gives its η as users see it
        return answer if answer.eta.ndim == 1 else answer._replace(eta=by_pair(answer.eta, statistics))
    if isinstance(answer, Mapping) and "user_power_mw" in answer and config.system.direction.one_power_each:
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
        eta, unit = statistics.direction.eta(power_mw), "powers are in mW"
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
    limit_mw, values = (
        system.power_limit_mw,
        power_mw.sum(axis=0)[:, None] if system.direction.one_power_each else power_mw,
    )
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
    busiest, sender = statistics.direction.load(eta).max(), system.direction.sender
    if busiest > _HIGH_LOAD:
        warn(f"{name} asks {sender} for over {_HIGH_LOAD:g} times its power{remedy}")
    elif 0 < busiest < _LOW_LOAD and statistics.direction.se(eta)[served].min() < 0.9 * system.se_cap:
        warn(f"{name} uses under {_LOW_LOAD:.0%} of every {sender.split()[-1]}'s power{remedy}")
