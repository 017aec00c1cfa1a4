"""The figures of "Foundations of User-Centric Cell-Free Massive MIMO", as changes to the configuration `book`."""

from collections.abc import Callable, Mapping
from typing import NamedTuple

import numpy as np

from cfml.config import Config
from cfml.support.arrays import Bools, Floats
from cfml.system.radio_network import RadioNetwork

Changes = Mapping[str, object]
_NONE: Changes = {}


class Curve(NamedTuple):
    label: str
    radio: Changes
    """What the statistics depend on. Curves with the same share them."""
    aim: Changes = _NONE
    """What only the policy reads."""
    power_mw: Callable[[RadioNetwork, Bools, Config], Floats] | None = None
    """Each user's, under a rule of the book's that is no policy. On the uplink the combiners are formed for these."""


class BookFigure(NamedTuple):
    title: str
    settings: Changes
    curves: list[Curve]


def _equal(network: RadioNetwork, serves: Bools, config: Config) -> Floats:
    """An AP serves one user on each pilot, so this is within its limit wherever a beam lies."""
    return np.full(config.system.users, config.system.ap_power_mw / config.system.pilot_count)


def _among_neighbours(network: RadioNetwork, serves: Bools, config: Config) -> Floats:
    """Rule (7.35): `fractional`, scaled by the highest among the users that share an AP with each."""
    weight = (network.gains * serves).sum(axis=0) ** -config.power.fractional_exponent
    return config.system.user_power_mw * weight / ((serves.T @ serves) * weight).max(axis=1)


def _scheme(label: str, precoder: str, more: Changes = _NONE) -> Curve:
    return Curve(label, {"system.precoder": precoder, **more})


def _fractional(exponent: float, kappa: float = 0.5) -> Changes:
    return {"policy": "fractional", "power.fractional_exponent": exponent, "power.fractional_kappa": kappa}


_EVERY_LINK, _NEAR_OPTIMAL = {"association": "strongest"}, {"system.decoding": "near-optimal"}
_UPLINK = {"system.link": "uplink", "policy": "epa"}
_CENTRALISED = [
    _scheme("c-mmse, all links", "c-mmse", _EVERY_LINK),
    *(_scheme(name, name) for name in ("c-mmse", "p-mmse", "p-rzf")),
]
_LOCAL_MMSE = [_scheme("l-mmse, all links", "l-mmse", _EVERY_LINK), _scheme("l-mmse", "l-mmse")]
_OPTIMA = [Curve(label, {}, {"policy": "waterfill", "objective": label}) for label in ("max-min", "sum")]
_UPLINK_POWERS = [
    Curve("full power", {}),
    *(Curve(f"fractional, υ = {-each:g}", {}, _fractional(each), _among_neighbours) for each in (-0.5, 0.5)),
    *_OPTIMA,
]
_IN_BOTH_SYSTEMS = {
    "5.4": BookFigure(
        "Centralised uplink",
        _UPLINK | {"system.se_bound": "estimated"},
        [*_CENTRALISED, _scheme("mrt, one cluster", "mrt", {"system.clusters": 1})],
    ),
    "5.6": BookFigure(
        "Local uplink",
        _UPLINK,
        [*_LOCAL_MMSE, *(_scheme(f"{name}, near-optimal", name, _NEAR_OPTIMAL) for name in ("lp-mmse", "mrt"))],
    ),
    "6.3": BookFigure("Centralised downlink", _fractional(0.5), _CENTRALISED),
    "6.5": BookFigure(
        "Local downlink", _fractional(0.5), [*_LOCAL_MMSE, *(_scheme(name, name) for name in ("lp-mmse", "mrt"))]
    ),
}
_SYSTEMS: dict[str, tuple[str, Changes]] = {
    "a": ("400 APs of one antenna", {"system.aps": 400, "system.ap_antennas": 1, "system.fading": "iid"}),
    "b": ("100 APs of four antennas", {}),
}
_P_MMSE, _LP_MMSE = {"system.precoder": "p-mmse"}, {"system.precoder": "lp-mmse"}
FIGURES = {
    f"book-{number}{panel}": BookFigure(f"{figure.title}, {size}", {**figure.settings, **system}, figure.curves)
    for number, figure in _IN_BOTH_SYSTEMS.items()
    for panel, (size, system) in _SYSTEMS.items()
} | {
    "book-7.1a": BookFigure("Uplink powers under p-mmse", _UPLINK | _P_MMSE, _UPLINK_POWERS),
    "book-7.1b": BookFigure("Uplink powers under lp-mmse", _UPLINK | _LP_MMSE | _NEAR_OPTIMAL, _UPLINK_POWERS),
    "book-7.2a": BookFigure(
        "Rule (7.43) under p-mmse",
        _P_MMSE,
        [
            Curve(f"υ = {upsilon:g}, κ = {kappa:g}", {}, _fractional(-upsilon, kappa))
            for upsilon, kappa in ((0.5, 1), (0.5, 0.5), (-0.5, 1), (-0.5, 0.5), (-0.5, 0))
        ],
    ),
    "book-7.2b": BookFigure(
        "Downlink powers under p-mmse",
        _P_MMSE,
        [Curve("equal power", {}, power_mw=_equal), Curve("rule (7.43)", {}, _fractional(0.5)), *_OPTIMA],
    ),
    "book-7.3": BookFigure(
        "Downlink powers under lp-mmse",
        _LP_MMSE,
        [
            Curve("even", {}, {"policy": "even"}),
            *(Curve(f"fractional, υ = {each:g}", {}, _fractional(each)) for each in (0.5, -0.5)),
            *_OPTIMA,
        ],
    ),
}


def figures_called(name: str) -> list[str]:
    """`book` is all of them, and a number with no letter both its panels."""
    return [each for each in FIGURES if name in ("book", each, each.rstrip("ab"))]
