"""Random systems across all the settings at once, each fixed by its number. A new setting gets its draw here."""

from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

import cfml

Settings = dict[str, Any]
SNR_DB = (-30, 40)
"""The range of the users' median best-link SNR."""
_SHAPES = {  # the share of all systems, and the ranges of APs, users and the area's side in metres
    "tiny": (0.45, (1, 4), (1, 4), (100, 1000)),
    "dense": (0.25, (3, 7), (3, 8), (60, 400)),
    "few APs": (0.1, (1, 2), (5, 12), (100, 1000)),
    "few users": (0.1, (7, 16), (1, 3), (100, 1000)),
    "middling": (0.1, (5, 10), (6, 12), (400, 1500)),
}
_LARGER_SHAPES = {
    "middling": (0.6, (4, 14), (6, 20), (400, 1500)),
    "dense": (0.2, (3, 10), (6, 16), (60, 400)),
    "few APs": (0.1, (1, 3), (5, 16), (100, 1000)),
    "few users": (0.1, (7, 16), (2, 5), (100, 1000)),
}
"""For the learned choices, which have little to choose in a tiny system."""


class Case(NamedTuple):
    number: int
    config: cfml.Config
    drop: cfml.Drop

    def changed(self, changes: Settings) -> "Case":
        return self._replace(config=cfml.load_config(self.config, changes))

    def allocate(self, **how: Any) -> cfml.Allocation:
        return cfml.allocate(self.drop, self.config, **how)


def random_case(number: int) -> Case:
    """A `plain_case`, perhaps with the book's schemes, with tied gains, and with floors close to what is feasible."""
    rng = np.random.default_rng([2027, number])
    case = with_schemes(np.random.default_rng([2028, number]), plain_case(number))
    case = _with_ties(rng, case) if rng.random() < 0.3 else case
    case = with_tight_floors(rng, case) if case.config.highest_floor and rng.random() < 0.5 else case
    return case.changed({"system.se_bound": _one_of(rng, *case.config.system.bounds)}) if rng.random() < 0.15 else case


def with_schemes(rng: np.random.Generator, case: Case, chance: float = 0.2) -> Case:
    """`chance` is that of one of the book's precoders. Those of the other settings are in proportion."""
    system, found = case.config.system, Settings()
    if rng.random() < chance:
        found["system.precoder"] = _one_of(rng, "lp-mmse", "l-mmse", "partial-zf", "p-rzf", "p-mmse", "c-mmse")
        found["power.fractional_kappa"] = _one_of(rng, 0, 0.5, 1)
    if rng.random() < chance * (1 if system.precoder == "mrt" else 0.5) and not system.weight_noise:
        found["system.rician_k_db"] = _one_of(rng, -10, 3, 10, 30, "distance")
        found["system.los_phase"] = _one_of(rng, "known", "unknown")
    if rng.random() < chance / 4:
        found["association"] = "small-cell"
    case = case.changed(found)
    if system.is_uplink and not case.config.system.beamformer.is_centralised and rng.random() < 2 * chance:
        case = case.changed({"system.decoding": _one_of(rng, "near-optimal", "none")})
    return case


def choosing_case(number: int, part: str) -> Case:
    """One in which a shipped model can choose the `power`, the `association` or the `pilots`."""
    rng, case = np.random.default_rng([2029, number]), plain_case(number, _LARGER_SHAPES)
    system, found = case.config.system, Settings(association="strongest", min_se=None, user_weights=None, alpha=None)
    found["objective"] = _one_of(rng, "sum", "fair", "max-min")
    if part == "association":
        found["system.link"] = "downlink"
    if part == "pilots":
        found["system.pilots"] = _between(rng, 2, max(2, system.users - 2)) * system.user_antennas
        found["system.pilot_assignment"] = "greedy"
    return case.changed(found)


def plain_case(number: int, shapes: dict[str, Any] = _SHAPES) -> Case:
    rng = np.random.default_rng([2026, number])
    system = _sizes(rng, list(shapes.values()))
    for part in (_radio, _pilots, _limits, _impairments):
        system |= part(rng, system)
    settings = {"system": system, "audit.draws": _one_of(rng, 0, 0, 0, "auto"), "statistics.draws": 100}
    case = _placed(rng, number, cfml.load_config(settings))
    case = case.changed(_goal(rng, case))
    rule = _one_of(rng, *["strongest"] * 11, *["best-count"] * 3, *["dcc"] * 2, *["search"] * 2, "local-rule")
    return case.changed({"association": rule})


def _one_of(rng: np.random.Generator, *choices: Any) -> Any:
    return choices[rng.integers(len(choices))]


def _between(rng: np.random.Generator, lowest: int, highest: int) -> int:
    return int(rng.integers(lowest, highest + 1))


def _sizes(rng: np.random.Generator, shapes: list[Any]) -> Settings:
    _, *ranges = shapes[rng.choice(len(shapes), p=[shape[0] for shape in shapes])]
    aps, users, area_m = (_between(rng, *each) for each in ranges)
    clusters = _one_of(rng, 1, aps, aps, _between(rng, 1, aps))
    return {"aps": aps, "users": users, "area_m": area_m, "clusters": clusters, "shadowing_db": _one_of(rng, 4, 8)}


def _radio(rng: np.random.Generator, system: Settings) -> Settings:
    precoder, user_antennas = _one_of(rng, "zf", "mmse", "mrt"), _one_of(rng, 1, 2)
    correlated = rng.random() < (0.35 if precoder == "mrt" else 0.04)  # only MRT's statistics are then unsampled
    return {
        "link": _one_of(rng, "downlink", "downlink", "downlink", "uplink"),
        "precoder": precoder,
        "mmse_regulariser": _one_of(rng, "even", "book"),
        "ap_antennas": _one_of(rng, 4, 8, 22, 64) if precoder == "zf" else _one_of(rng, 1, 2, 4, 8, 22),
        "user_antennas": user_antennas,
        "streams": _between(rng, 1, user_antennas),
        "fading": "local-scattering" if correlated else "iid",
        "ap_power_mw": _one_of(rng, 100, 100, 4000),
    }


def _pilots(rng: np.random.Generator, system: Settings) -> Settings:
    if system["users"] == 1 or rng.random() < 0.4:
        return {}
    return {
        "pilots": _between(rng, 1, max(1, 2 * system["users"] // 3)) * system["user_antennas"],
        "pilot_assignment": _one_of(rng, "greedy", "greedy", "random", "dcc"),
    }


def _limits(rng: np.random.Generator, system: Settings) -> Settings:
    limits = {"cap": _one_of(rng, "user", "stream", "none"), "modulation_order": _one_of(rng, 4, 32, 512, 512)}
    sized = cfml.load_config({"system": system | limits | {"fronthaul_gbps": "inf"}}).system
    places = _one_of(rng, np.inf, _between(rng, 1, system["users"]))
    return limits | {"fronthaul_gbps": (places + 0.5) * (sized.data_gbps_per_user + sized.weights_gbps_per_user)}


def _impairments(rng: np.random.Generator, system: Settings) -> Settings:
    found: Settings = {}
    if rng.random() < 0.15:
        found |= {"user_speed_kmh": rng.uniform(0, 120, system["users"]).tolist(), "csi_delay_s": 1e-3}
    if rng.random() < 0.15:
        found |= {"ap_evm": rng.uniform(0, 0.2)}
    if rng.random() < 0.1 and system["fading"] == "iid":
        found |= {"weight_noise": True, "weight_bits": _between(rng, 3, 6)}
    return found


def _placed(rng: np.random.Generator, number: int, config: cfml.Config) -> Case:
    """A drop, perhaps with links missing, and the noise that gives it a random SNR."""
    drop = cfml.simulate(config, number)
    typical_db = np.median(drop.gains_db.max(axis=0)) + 10 * np.log10(config.system.ap_power_mw)
    missing = rng.random(drop.gains_db.shape) < _one_of(rng, 0, 0, 0, 0.3)
    missing.flat[drop.gains_db.argmax()] = False
    drop = replace(drop, gains_db=np.where(missing, -np.inf, drop.gains_db))
    return Case(number, config, drop).changed({"system.noise_dbm": typical_db - rng.uniform(*SNR_DB)})


def _goal(rng: np.random.Generator, case: Case) -> Settings:
    """Floors lie around what a simple rule gives, so that some can be met and some cannot."""
    system = case.config.system
    objective = _one_of(rng, "sum", "sum", "fair", "max-min", "sum" if system.is_uplink else "energy")
    goal: Settings = {"objective": objective}
    if objective == "fair" and rng.random() < 0.4:
        goal = {"objective": "alpha-fair", "alpha": _one_of(rng, 0.1, 0.5, 1.001, 2, 5, 10)}
    if objective == "sum" and rng.random() < 0.25:
        goal["user_weights"] = np.r_[1, rng.choice([0, 0.3, 1, 1, 3], system.users - 1)].tolist()
    if objective in ("sum", "energy") and rng.random() < 0.4:
        se = case.changed({"objective": "fair"}).allocate(policy="fractional").se
        floors = _one_of(rng, se * rng.uniform(0, 1.5, system.users), se[se > 0].min() * rng.uniform(0.5, 4))
        goal["min_se"] = np.minimum(floors, 0.99 * system.se_cap).tolist()
    return goal


def _with_ties(rng: np.random.Generator, case: Case) -> Case:
    """Gains in coarse steps, users who stand together, or one gain for every link; exactly, or nearly."""
    gains_db, kind = case.drop.gains_db, _one_of(rng, "steps", "together", "together", "equal")
    if kind == "steps":
        step_db = _one_of(rng, 1, 3, 10)
        gains_db = step_db * np.round(gains_db / step_db)
    elif kind == "together":
        places = np.argsort(-gains_db.max(axis=0))[: _between(rng, 1, 3)]
        gains_db = gains_db[:, rng.choice(places, gains_db.shape[1])]
    else:
        gains_db = np.full(gains_db.shape, np.round(gains_db.max()))
    gains_db = gains_db + _one_of(rng, 0, 0, 1e-6, 0.01, 0.1) * rng.standard_normal(gains_db.shape)
    return case._replace(drop=replace(case.drop, gains_db=np.ascontiguousarray(gains_db)))


def with_tight_floors(rng: np.random.Generator, case: Case) -> Case:
    """In the same proportions, and from 20% to 0.1% below the highest that can be met."""
    floors = np.multiply(case.config.min_se, 0.99 * min(case.config.system.se_cap, 30) / case.config.highest_floor)
    fraction = case.changed({"min_se": floors.tolist()}).allocate().floor_fraction
    return case.changed({"min_se": (floors * fraction * (1 - 10 ** rng.uniform(-3, -0.7))).tolist()})
