"""The result for one drop."""

from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

from cfml.catalogue.simulation import Simulation
from cfml.config import Config
from cfml.power.goal import energy_use, floor_fraction, se_floors, utility
from cfml.power.solution import Solution
from cfml.statistics.bounds import mean_rates
from cfml.statistics.statistics import Statistics, as_matrix, audit, is_served, radiated_mw
from cfml.support.arrays import Bools, Floats, Ints
from cfml.support.errors import in_singular
from cfml.system import costs
from cfml.system.drop import Stream
from cfml.system.precoders import eta_unit


class Seconds(NamedTuple):
    association: float
    statistics: float
    power: float


KEYS = (
    *("serves", "cluster", "pilot", "eta", "power_mw", "ap_load", "se", "sum_se", "utility", "unserved", "overshoot"),
    *("status", "residual", "iterations", "fronthaul_data_gbps", "fronthaul_weights_gbps"),
    *("beamforming_flops", "power_flops", "sampled", "policy", "association", "unreachable"),
)
DECENTRALISED = ("exchanged", "central_gain")
BY_USER = ("user_power_mw",)
ENERGY = ("power_drawn_w", "energy_efficiency")
FLOORS = ("floor_fraction", "below_floor", "limiting")
USER_LISTS = ("below_floor", "limiting")
FLOOR_TOLERANCE = 1e-3
"""A floor counts as met from this far below it."""
_OFF_THE_STATISTICS = 0.02


@dataclass(frozen=True, slots=True, repr=False, eq=False)
class Allocation:
    """Who serves whom with what power in one drop, and what that achieves on the true gains.

    Examples:
        >>> result = cfml.allocate(cfml.simulate())
        >>> result.power_mw.shape, result.se.shape, result.status
        ((10, 15), (15,), 'converged')
    """

    _config: Config
    _statistics: Statistics
    _solution: Solution
    _eta: Floats
    overshoot: float
    """How far the busiest AP, or on the uplink user, was over its limit before the audit; 0.05 is 5%."""
    seconds: Seconds
    """The time that the pilots and links, the statistics and the policy took. The audit is not counted."""
    policy: str
    """The name of the policy that ran."""
    association: str
    """The name of the association rule."""
    exchanged: int | None = None
    """The numbers that each cluster sent, if the clusters decided for themselves. None: all gains are in one place."""
    _seen: Statistics | None = None
    """What the policy saw, if that was not the truth."""
    _simulated: dict[str, Floats] = field(default_factory=dict)
    beams: np.ndarray | None = None
    """If beams were chosen: what was sent in each draw, in √mW, complex draws × APs × antennas × (N̄ · users). `eta`
    is then NaN, `power_mw` is the mean over the draws, and `overshoot` is the worst draw's."""

    @property
    def seen_gains_db(self) -> Floats:
        """The gains that the controller decided on, APs × users: the true ones, unless it knows them only roughly."""
        return (self._seen or self._statistics).gains_db

    @property
    def serves(self) -> Bools:
        """APs × users."""
        return self._statistics.serves

    @property
    def cluster(self) -> Ints:
        """Each AP's cluster, from 0."""
        return self._statistics.cluster

    @property
    def pilot(self) -> Ints:
        """Each user's pilot."""
        return self._statistics.network.pilot

    @property
    def places(self) -> Ints | None:
        """Each user's place, as a flat index into the radio map that the drop came from, if it did."""
        return self._statistics.network.drop.places

    @property
    def sampled(self) -> Bools:
        """For each cluster, whether these figures rest on channel draws, and not on the deterministic equivalent."""
        return self._statistics.sampled

    @property
    def eta(self) -> Floats:
        """η, users × clusters, in the paper's units: for unnormalised precoders on the physical channel.
        On the uplink, the share of the user's limit, in each cluster that serves it; with fixed weights, in one."""
        return as_matrix(self._eta * eta_unit(self._config.system), self._statistics)

    @property
    def power_mw(self) -> Floats:
        """Mean radiated power in mW, APs × users. On the uplink, each user's power in equal parts over its links."""
        return radiated_mw(self._statistics, self._eta)

    @property
    def user_power_mw(self) -> Floats:
        """What each user sends on the uplink, or is sent in all on the downlink."""
        return self.power_mw.sum(axis=0)

    @property
    def ap_load(self) -> Floats:
        """The share of each AP's power in use."""
        return self._statistics.direction.ap_load(self._eta)

    @property
    def se(self) -> Floats:
        """Each user's spectral efficiency in bit/s/Hz, under `system.se_bound`."""
        return self._se_under(self._config.system.se_bound)

    @property
    def _is_on_draws(self) -> bool:
        """Whether even the hardening bound is measured. The statistics take the clusters' channels to be independent,
        and a researcher's own need not be."""
        return self._config.system.fading_model.is_given

    def _se_under(self, bound: str) -> Floats:
        if bound == "hardening" and not self._is_on_draws:
            return self._statistics.direction.se(self._eta)
        return np.minimum(self._simulated_se()[bound], self._config.system.se_cap)

    def _simulated_se(self) -> dict[str, Floats]:
        """By bound, if the settings ask for any on draws. They come from the same draws, made once."""
        config, statistics = self._config, self._statistics
        if (config.system.se_bound != "hardening" or self._is_on_draws) and not self._simulated:
            rng = statistics.network.drop.random(Stream.BOUNDS)
            self._simulated.update(mean_rates(statistics, self._eta, config.scoring_draws, rng))
        return self._simulated

    def _sinr_under(self, bound: str) -> Floats | None:
        """The steady SINRs that would give the SEs of a simulated bound."""
        if bound == "hardening" and not self._is_on_draws:
            return None
        return np.expm1(self._se_under(bound) * np.log(2) / self._config.system.prelog)

    @property
    def sum_se(self) -> float:
        """In bit/s/Hz."""
        return float(self.se.sum())

    @property
    def utility(self) -> float:
        """The objective in bit/s/Hz: the weighted sum, or the served users' mean or minimum. Or bit/J, or your own."""
        return self._utility_under(self._config.system.se_bound)

    def _utility_under(self, bound: str) -> float:
        objective = self._config.criterion
        if objective.is_built_in:
            return utility(self._statistics, self._eta, self._config, self._sinr_under(bound))
        import torch

        fields = {name: getattr(self, name) for name in ("ap_load", "power_mw", "overshoot", "power_drawn_w")}
        se = self._se_under(bound)
        fields |= {"se": se, "utility": se.sum(), "shortfall": np.zeros(len(self.pilot))}
        result = Simulation(**{name: torch.from_numpy(np.array([value], float)) for name, value in fields.items()})
        return objective.utility(result, torch.from_numpy(is_served(self._statistics))[None]).item()

    @property
    def power_drawn_w(self) -> float:
        """What the APs and their fronthaul draw on the downlink, by the settings under `energy.`. NaN on the uplink."""
        return self._energy_use[0]

    @property
    def energy_efficiency(self) -> float:
        """In bit/J, likewise."""
        return self._energy_use[1]

    @property
    def _energy_use(self) -> tuple[float, float]:
        system = self._config.system
        if not system.direction.has_power_model:
            return np.nan, np.nan
        return energy_use(self._statistics, self._eta, self._config, self._sinr_under(system.se_bound))

    @property
    def floor_fraction(self) -> float:
        """The share of its `min_se` that every user gets, up to 1. If the status is `infeasible`, no powers on these
        links give more, to within `residual`."""
        met = len(self.below_floor) == 0 and self.status != "infeasible"
        return 1.0 if met else floor_fraction(self.se, self._config)

    @property
    def limiting(self) -> Ints:
        """If the status is `infeasible`, the users whose floors are the cause: any that nobody serves, and then those
        whose floors lower `floor_fraction` more than the average, the worst first."""
        return np.array(self._solution.limiting, np.int64)

    @property
    def below_floor(self) -> Ints:
        """The users that get less than `min_se`."""
        if not self._config.highest_floor:
            return np.zeros(0, np.int64)
        return np.flatnonzero(self.se < se_floors(self._config) * (1 - FLOOR_TOLERANCE))

    @property
    def central_gain(self) -> float:
        """What the audit's one central step, turning users above the cap down, added to the objective; 0.01 is 1%."""
        before = utility(self._statistics, audit(self._statistics, self._solution.eta, cap=False)[0], self._config)
        if self._is_on_draws:  # like with like
            return utility(self._statistics, self._eta, self._config) / before - 1 if before > 0 else 0.0
        return self._utility_under("hardening") / before - 1 if before > 0 else 0.0

    @property
    def unserved(self) -> Ints:
        """The users that no AP serves, or whose links bring no signal."""
        return np.flatnonzero(~is_served(self._statistics))

    @property
    def unreachable(self) -> Ints:
        """Those of them that have no link to any AP."""
        return np.flatnonzero(~self._statistics.gains.any(axis=0))

    @property
    def status(self) -> str:
        """`converged`, `fallback` (converged, but in CVXPY), `unconverged`, `failed`, `heuristic` (no claim), or
        `infeasible` (`min_se` cannot be met). An optimum that misses a floor in the audit is `unconverged`, and one
        for other gains than the true ones is `heuristic`. Under another `system.se_bound`, an optimiser's claim is
        `hardening-only`; and on your own channels it is `heuristic` if they depart from its statistics."""
        claimed = self._claim
        return "unconverged" if claimed in ("converged", "fallback") and len(self.below_floor) else claimed

    @property
    def _claim(self) -> str:
        claimed = self._solution.status
        if claimed not in ("converged", "fallback", "infeasible"):
            return claimed
        if self._config.system.se_bound != "hardening":
            return "hardening-only"
        if self._is_on_draws:
            expected = self._statistics.direction.se(self._eta)
            return claimed if abs(self.se - expected).sum() <= _OFF_THE_STATISTICS * expected.sum() else "heuristic"
        return claimed

    @property
    def residual(self) -> float:
        """The KKT residual or duality gap on the policy's own statistics; NaN if the policy has none."""
        return self._solution.residual

    @property
    def iterations(self) -> int:
        """The solver's."""
        return self._solution.iterations

    @property
    def history(self) -> tuple[float, ...]:
        """MM's objective at the start and after each iteration."""
        return self._solution.history

    @property
    def fronthaul_data_gbps(self) -> Floats:
        """Each AP's fronthaul in use for data."""
        return self.serves.sum(axis=1) * self._config.system.data_gbps_per_user

    @property
    def fronthaul_weights_gbps(self) -> Floats:
        """Each AP's fronthaul in use for precoder weights."""
        return self.serves.sum(axis=1) * self._config.system.weights_gbps_per_user

    @property
    def beamforming_flops(self) -> float:
        """The paper's count for one channel realisation's ZF beams, over all clusters."""
        return costs.beamforming_flops(self._config.system, self.serves, self.cluster)

    @property
    def power_flops(self) -> float:
        """The paper's order of one iteration of Algorithm 1, whichever policy ran."""
        return costs.power_flops(self._config.system)

    def to_dict(self) -> dict[str, object]:
        """What `write_results` stores."""
        keys: tuple[str, ...] = KEYS if self.places is None else (*KEYS, "places")
        keys += () if self.exchanged is None else DECENTRALISED
        keys += extra_keys(self._config) + ("beams",) * (self.beams is not None)
        drop, needed = self._statistics.network.drop, self._config.system.fading_model.positions
        placed = {name: each for name in needed if (each := getattr(drop, name)) is not None}
        return {key: getattr(self, key) for key in keys} | placed | {"seconds": sum(self.seconds)}

    def __repr__(self) -> str:
        size = in_singular(f"{len(self.cluster)} APs × {len(self.pilot)} users")
        return f"Allocation({size}, sum_se={self.sum_se:.2f}, {self.status})"


class Allocations(list[Allocation]):
    """A list with one `Allocation` for each drop, whose main figures also come stacked, with the drop as first axis.

    Examples:
        >>> results = cfml.allocate([cfml.simulate(None, i).gains_db for i in range(3)], {"system.clusters": 1})
        >>> results[0].se.shape, results.se.shape
        ((15,), (3, 15))
    """

    @property
    def serves(self) -> Bools:
        """Drops × APs × users."""
        return np.array([each.serves for each in self])

    @property
    def power_mw(self) -> Floats:
        """Drops × APs × users, in mW."""
        return np.array([each.power_mw for each in self])

    @property
    def user_power_mw(self) -> Floats:
        """Drops × users, in mW."""
        return self.power_mw.sum(axis=1)

    @property
    def ap_load(self) -> Floats:
        """Drops × APs."""
        return np.array([each.ap_load for each in self])

    @property
    def se(self) -> Floats:
        """Drops × users, in bit/s/Hz."""
        return np.array([each.se for each in self])

    @property
    def sum_se(self) -> Floats:
        """One for each drop."""
        return np.array([each.sum_se for each in self])

    @property
    def utility(self) -> Floats:
        """One for each drop."""
        return np.array([each.utility for each in self])

    @property
    def beams(self) -> np.ndarray | None:
        """Drops × draws × APs × antennas × users, if beams were chosen."""
        return None if self[0].beams is None else np.array([each.beams for each in self])

    @property
    def overshoot(self) -> Floats:
        """One for each drop."""
        return np.array([each.overshoot for each in self])


def extra_keys(config: Config) -> tuple[str, ...]:
    """What results hold under some settings only."""
    by_user, floors = config.system.direction.one_power_each, config.highest_floor > 0
    groups = {BY_USER: by_user, ENERGY: config.criterion.prices_energy, FLOORS: floors}
    return tuple(key for keys, applies in groups.items() if applies for key in keys)
