"""From powers to spectral efficiency, differentiably."""

import math
from numbers import Integral

import torch
from torch import Tensor

from cfml.association.coverage import abandons, counts_only_the_served
from cfml.beams.beamformer import check_beams_are_free
from cfml.catalogue.simulation import Simulation
from cfml.config import Config, ConfigSource, OwnSource, as_config, with_own
from cfml.nn.data import batch
from cfml.nn.data.batch import Batch
from cfml.nn.physics.batch_statistics import checked_radio, network_of, sized, worked_out
from cfml.nn.physics.directions import direction_of
from cfml.nn.physics.fading import drawn
from cfml.nn.physics.served import Served
from cfml.nn.physics.statistics import Statistics, as_matrices
from cfml.nn.physics.transmission import by_stream, transmitted
from cfml.nn.physics.uplink import in_equal_parts
from cfml.nn.torch_support import full_precision, holds, is_readable, one_operation
from cfml.support.errors import InputError, warn

_FAR_OVER = 1e30
"""In mW. It keeps the sums finite."""
_USUAL_OBJECTIVE = Config().objective
_GIVEN = ("gains_db", "cluster", "pilot", "serves")
_NEGATIVE = "is negative; end the network with nn.share_power or nn.feasible_power"


class Simulator(torch.nn.Module):
    """The system as a layer: R_k = min((1 − τ_u/τ_c)·N̄·log2(1 + SINR_k), cap), under any settings.

    It is differentiable in the powers and in `gains_db`, and works in the type and on the device of the tensors that it
    is given. Under correlated fading, and in a drop with a cluster that is short of free antennas and so is sampled
    (unless `audit.draws` is 0), the statistics are worked out on the CPU, and it is differentiable in the powers only;
    it warns if the gains then need a gradient.

    Args:
        config: The system, as for `cfml.load_config`. The numbers of APs, users and clusters are each batch's own.
        turn_down: Whether users above the cap are turned down to it, as the audit does. Their powers then have no
            gradient. Without, their excess still interferes, which scores no higher and trains `max-min` better.
        objective: Your own, as for `cfml.allocate`. It gives the result's `utility`.
        precoder: Your own, likewise. Its statistics are sampled.

    Examples:
        >>> drops = nn.RandomDrops().batch(range(8))
        >>> power_mw = torch.ones(8, 10, 15, requires_grad=True)
        >>> nn.Simulator()(drops, power_mw).se.sum().backward()
        >>> power_mw.grad.shape
        torch.Size([8, 10, 15])
    """

    def __init__(
        self,
        config: ConfigSource = None,
        *,
        turn_down: bool = True,
        objective: OwnSource = None,
        precoder: OwnSource = None,
    ) -> None:
        super().__init__()
        self.turn_down = turn_down
        self.config = as_config(with_own(config, objective, precoder))

    @property
    def config(self) -> Config:
        """The settings that it scores by."""
        return self._config

    @config.setter
    def config(self, config: Config) -> None:
        self._config, self._text = config, batch.text_of(config)

    def __call__(self, drops: Batch, power_mw: Tensor) -> Simulation:
        return super().__call__(drops, power_mw)

    @full_precision
    def forward(self, drops: Batch, power_mw: Tensor) -> Simulation:
        """Score `power_mw`, drops × APs × users in mW, or APs × users for a single drop.

        Only a cluster's total for a user counts, over the links in `serves`. A cluster with an AP over its limit is
        scaled down, as in the audit. On the uplink a user sends its column's sum, and `power_mw` may leave the APs out.
        If the drops have `true_gains_db`, the powers are scored on those. Under a fair objective, a drop's utility is
        0, as in a comparison, if a user that could have had a link has none, or gets no signal from its links.
        """
        if "gains_db" in drops and drops["gains_db"].ndim == 2:
            one = self.forward({name: value[None] for name, value in drops.items()}, power_mw[None])
            return Simulation(*(field[0] for field in one))
        if (bound := self.config.system.se_bound) != "hardening":
            warn(f"for powers, nn.Simulator and so training works on the hardening bound, not system.se_bound={bound}")
        statistics, config = self._statistics(batch.truth_of(drops))
        if is_readable(power_mw):
            self._question_the_system(drops, power_mw)
        if statistics.is_uplink and power_mw.shape == statistics.weights.shape:
            power_mw = in_equal_parts(power_mw, statistics.serves, statistics)
        if power_mw.shape != statistics.gains.shape:
            raise InputError(
                f"power_mw must be drops × APs × users, {tuple(statistics.gains.shape)}; it is {tuple(power_mw.shape)}"
            )
        if not holds(~(power_mw < 0).any(), "a power " + _NEGATIVE):
            drop, ap, user = (power_mw < 0).nonzero()[0].tolist()
            raise InputError(f"the power of drop {drop}, AP {ap}, user {user} (from 0) {_NEGATIVE}")
        dtype = torch.promote_types(power_mw.dtype, statistics.gains.dtype)
        result = simulated(statistics.to(dtype), power_mw.to(dtype), config, self.turn_down)
        return self._valued(result, drops, statistics.is_served)

    @full_precision
    def draw(self, drops: Batch, draws: int = 16, generator: torch.Generator | None = None) -> dict[str, Tensor]:
        """The drops with fresh draws of the fading, which have gradients in `gains_db`.

        It adds `true_channels` and `estimates`, complex drops × draws × APs × antennas × (N · users), and the
        `error_covariance` of their difference, drops × APs × users × antennas × antennas. All are over the noise, so
        that a beam in √mW gives an SNR. Drops that bring channels of their own get some of those, with new estimates.

        Args:
            drops: A batch.
            draws: For each drop.
            generator: Of the random numbers; by default PyTorch's own.

        Examples:
            >>> nn.Simulator().draw(nn.RandomDrops().batch(range(8)), draws=4)["estimates"].shape
            torch.Size([8, 4, 10, 22, 30])
        """
        if not isinstance(draws, Integral) or draws < 1:
            raise InputError(f"draws is a whole number from 1, not {draws!r}")
        config = sized(drops, self.config)
        check_beams_are_free(config, batch.truth_of(drops) is not drops)
        checked_radio(drops, config)
        marked = drops if batch.prepared_for(drops) == batch.text_of(config) else batch.prepared(drops, config, None)
        return {**marked, **drawn(drops, config, draws, generator)}

    @full_precision
    def transmit(self, drops: Batch, beams: Tensor, user_power_mw: Tensor | None = None) -> Simulation:
        """Score beams on the draws from `draw`, under `system.se_bound`. User k hears hₖᴴw.

        An AP that is over its limit in a draw is scaled down in that draw, and beams off the links count for nothing.
        The result's `power_mw` and `ap_load` are means over the draws, and its `overshoot` is the worst draw's. Under
        `hardening` the mean gain is that of these draws, which flatters the beams if there are few.

        Args:
            drops: What `draw` returned.
            beams: In √mW, and like `drops["estimates"]`. Of a user's N columns, one for each stream counts, and the
                others may be left out. On the uplink they are the combiners, whose outputs are added over the APs.
            user_power_mw: On the uplink, what the users send, drops × users; by default their limit.

        Examples:
            >>> simulator = nn.Simulator({"system.se_bound": "known"})
            >>> drops = simulator.draw(nn.RandomDrops().batch(range(8)))
            >>> simulator.transmit(drops, drops["estimates"]).se.shape
            torch.Size([8, 15])
        """
        if "true_channels" not in drops or "estimates" not in drops:
            raise InputError("these drops have no channels; call drops = simulator.draw(drops) first")
        config = sized(drops, self.config)
        system, estimates = config.system, drops["estimates"]
        if system.se_bound == "hardening" and estimates.shape[1] == 1:
            raise InputError("the hardening bound needs many draws; draw more, or set system.se_bound=known")
        if user_power_mw is not None:
            if not system.is_uplink or user_power_mw.shape != drops["pilot"].shape:
                raise InputError(
                    "user_power_mw is for the uplink, and is drops × users; the downlink's beams have power"
                )
            if not holds(~(user_power_mw < 0).any(), "a power " + _NEGATIVE):
                raise InputError(f"a user's power {_NEGATIVE}")
        beams = by_stream(beams, estimates, system, "the beams").to(estimates.dtype)
        result = transmitted(drops, beams, user_power_mw, config)
        return self._valued(result, drops, batch.links_of(drops).any(1).to(result.se))

    def _valued(self, result: Simulation, drops: Batch, is_served: Tensor) -> Simulation:
        utility = self.config.criterion.utility(result, is_served > 0)
        if counts_only_the_served(self.config):
            given = [batch.truth_of(drops)[name] for name in _GIVEN]
            utility = utility * _counts(utility, is_served, given, self._text)
        return result._replace(utility=utility)

    def prepare(self, drops: Batch) -> dict[str, Tensor]:
        """The drops with their statistics kept in them, so that a network and this simulator need not both work them
        out. A network then goes by this simulator's system. If the drops change, the statistics are worked out anew."""
        statistics, config = self._statistics(drops)
        seen, truth = batch.prepared(drops, config, statistics), batch.truth_of(drops)
        if truth is drops:
            return seen
        return batch.with_true_statistics(seen, batch.prepared(truth, config, self._statistics(truth)[0]))

    def statistics(self, drops: Batch) -> Statistics:
        """All that the SINR depends on, besides the powers. They are those of `gains_db`, which a network may see."""
        return as_matrices(self._statistics(drops)[0])

    def _statistics(self, drops: Batch) -> tuple[Served, Config]:
        """And the settings at the drops' size."""
        text = batch.prepared_for(drops)
        if text is not None and batch.is_same_but_for_size(text, self._text):
            kept = batch.kept_statistics(drops)
            if kept is not None:
                return kept, batch.config_of(text)
        return worked_out(drops, self.config)

    def _question_the_system(self, drops: Batch, power_mw: Tensor) -> None:
        """Any drops can be scored under other settings, but a network has then worked for the wrong system."""
        text, is_training = batch.prepared_for(drops), power_mw.grad_fn is not None
        for origin in batch.origins_of(drops) if text is None else [text] if is_training else []:
            change, objective = batch.radio_difference(origin, self._text), batch.config_of(origin).objective
            if is_training and objective not in (_USUAL_OBJECTIVE, self.config.objective):
                change = f"objective is {objective}, not {self.config.objective}"
            if change:
                warn(
                    f"the drops' {change} as in this simulator, and a network goes by its drops' system; give both the "
                    "same settings, or use drops = simulator.prepare(drops)"
                )


@one_operation
def _counts(utility: Tensor, has_signal: Tensor, given: list[Tensor], settings: str) -> Tensor:
    """0 for the drops that a comparison scores 0, and 1 for the others: where a user with links gets no signal, or one
    that could have had a link has none."""
    drops, counts = dict(zip(_GIVEN, given, strict=True)), torch.ones_like(utility).contiguous()
    for row in (has_signal == 0).any(-1).nonzero()[:, 0].tolist():
        config = sized(drops, batch.config_of(settings))
        network = network_of(drops, row, config)
        serves = drops["serves"][row].bool().cpu().numpy() & (network.gains > 0)
        is_silenced = (serves.any(axis=0) & (has_signal[row] == 0).cpu().numpy()).any()
        counts[row] = float(not (is_silenced or abandons(network, serves, config)))
    return counts


def simulated(statistics: Served, power_mw: Tensor, config: Config, turn_down: bool) -> Simulation:
    """`Simulator`'s result with the sum SE as its utility, for tensors of one type that have been checked."""
    sent = direction_of(statistics).send(power_mw.clamp(max=_FAR_OVER), turn_down)
    se = torch.log1p(sent.sinr) * (config.system.prelog / math.log(2))
    return Simulation(
        se=se,
        utility=se.sum(-1),
        ap_load=sent.ap_load,
        power_mw=sent.power_mw,
        overshoot=(sent.asked.amax(1) - 1).relu(),
        shortfall=(se.new_tensor(config.min_se or 0.0) - se).relu(),
        power_drawn_w=sent.drawn_w[:, 0],
    )
