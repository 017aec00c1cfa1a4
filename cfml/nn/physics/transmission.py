"""From beams in each draw to spectral efficiency, differentiably. `statistics/bounds.py` is the engine's form, and a
test ties the two together."""

import math

import torch
from torch import Tensor

from cfml.catalogue.simulation import Simulation
from cfml.config import Config, System
from cfml.nn.data.batch import Batch, links_of
from cfml.nn.physics.fading import gains_over_noise
from cfml.nn.torch_support import described
from cfml.power.goal import power_model
from cfml.support.errors import InputError

_TINY = 1e-30


def squared(values: Tensor) -> Tensor:
    """|·|², whose gradient, unlike that of `abs`, is sound at 0."""
    return (values * values.conj()).real


def by_stream(beams: object, estimates: Tensor, system: System, origin: str) -> Tensor:
    """Checked beams as drops × draws × APs × L × users × N̄. With one for each of a user's antennas, the first count."""
    front, users = tuple(estimates.shape[:-1]), estimates.shape[-1] // system.user_antennas
    shapes = (*front, users * system.user_antennas), (*front, users * system.streams)
    if not isinstance(beams, Tensor) or beams.shape not in shapes or not beams.is_complex():
        raise InputError(
            f"{origin} must be complex and like drops['estimates'], drops × draws × APs × antennas × users, "
            f"{shapes[0]}; they are {described(beams)}"
        )
    return beams.unflatten(-1, (users, -1))[..., : system.streams]


def transmitted(drops: Batch, beams: Tensor, user_power_mw: Tensor | None, config: Config) -> Simulation:
    """`Simulator.transmit`'s result with the sum SE as its utility, for beams by stream."""
    system, serves = config.system, links_of(drops)
    if system.is_uplink:
        limit = torch.full_like(drops["gains_db"][:, 0], system.user_power_mw)
        asked_mw = limit if user_power_mw is None else user_power_mw
        sent_mw = asked_mw.minimum(limit) * serves.any(1)
        se = uplink_se(drops, beams * serves[:, None, :, None, :, None], sent_mw, system)
        power_mw, asked = serves * (sent_mw / serves.sum(1).clamp(min=1))[:, None], asked_mw / limit
    else:
        link_mw = squared(beams).sum((3, 5)) * serves[:, None]
        load = link_mw.sum(-1, keepdim=True) / system.ap_power_mw
        kept = 1 / load.clamp(min=1)
        power_mw, asked = (link_mw * kept).mean(1), load.flatten(1)
        sent = beams * (kept.sqrt() * serves[:, None])[:, :, :, None, :, None]
        se = downlink_se(drops, sent, (link_mw * kept).sum(-1), system)
    return outcome(se, power_mw, (asked.amax(1) - 1).relu(), serves, config)


def outcome(se: Tensor, power_mw: Tensor, overshoot: Tensor, serves: Tensor, config: Config) -> Simulation:
    """From SEs that are not capped yet."""
    system, (asleep, awake, amplifier, traffic) = config.system, power_model(config)
    se, ap_load = se.clamp(max=system.se_cap), power_mw.sum(-1) / system.ap_power_mw
    drawn_w = (amplifier * ap_load + torch.where(serves.any(-1), awake, asleep)).sum(-1)
    drawn_w = drawn_w + traffic * math.log(2) / system.prelog * (se * serves.sum(1)).sum(-1)
    if not system.direction.has_power_model:
        ap_load, drawn_w = torch.zeros_like(ap_load), torch.full_like(drawn_w, math.nan)
    shortfall = (se.new_tensor(config.min_se or 0.0) - se).relu()
    return Simulation(se, se.sum(-1), ap_load, power_mw, overshoot, shortfall, drawn_w)


def downlink_se(drops: Batch, sent: Tensor, ap_mw: Tensor, system: System) -> Tensor:
    """A user combines all its antennas. An antenna's distortion is in proportion to `ap_mw`, drops × draws × APs."""
    channels, users, antennas = drops["true_channels"], sent.shape[-2], system.user_antennas
    gains = channels.flatten(2, 3).mH @ sent.flatten(-2).flatten(2, 3)
    noise = torch.eye(antennas).to(ap_mw)[None, None, None]
    if system.ap_evm:
        distortion = system.ap_evm**2 * ap_mw / system.ap_antennas
        by_user = channels.unflatten(-1, (users, antennas))
        noise = noise + torch.einsum("bdm,bdmlkn,bdmlkp->bdknp", distortion.to(by_user), by_user.conj(), by_user)
    if antennas == 1:
        return _bits(_lone_nats(gains, noise[..., 0, 0].real, system), system)
    gains = gains.unflatten(2, (users, antennas)).unflatten(-1, (users, -1))
    wanted = gains.diagonal(dim1=2, dim2=4).movedim(-1, 2)
    others = (gains * (1 - torch.eye(users).to(ap_mw))[:, None, :, None]).flatten(-2)
    disturbance = others @ others.mH + noise
    if system.se_bound == "hardening":
        stray, wanted = wanted - wanted.mean(1, keepdim=True), wanted.mean(1, keepdim=True)
        disturbance = (disturbance + stray @ stray.mH).mean(1, keepdim=True)
    sinr = wanted.mH @ torch.linalg.solve(disturbance, wanted)
    return _bits(torch.linalg.slogdet(sinr + torch.eye(system.streams).to(sinr))[1].mean(1), system)


def uplink_se(drops: Batch, combiners: Tensor, user_power_mw: Tensor, system: System) -> Tensor:
    """The APs' outputs are added as they are, and each stream is decoded alone."""
    users, streams, by_ap = combiners.shape[-2], system.streams, combiners.flatten(-2)
    arriving = (gains_over_noise(drops["gains_db"], system) * user_power_mw[:, None]).sum(-1)
    noise = (squared(by_ap).sum(3) * (1 + system.ap_evm**2 * arriving)[:, None, :, None]).sum(2)
    channels = drops["true_channels"]
    if system.se_bound == "estimated":
        channels, error = drops["estimates"], drops["error_covariance"]
        unknown = (error * user_power_mw[:, None, :, None, None]).sum(2)
        noise = noise + (by_ap.conj() * (unknown[:, None] @ by_ap)).real.sum((2, 3))
    amplitudes = (user_power_mw / streams + _TINY).sqrt()[:, None, None, None, :, None]
    signals = (channels.unflatten(-1, (users, -1))[..., :streams] * amplitudes).flatten(-2)
    nats = _lone_nats(by_ap.flatten(2, 3).mH @ signals.flatten(2, 3), noise + _TINY, system)
    return _bits(nats.unflatten(-1, (users, streams)).sum(-1), system)


def _lone_nats(gains: Tensor, noise: Tensor, system: System) -> Tensor:
    """Of receivers with one output each, from drops × draws × outputs × streams."""
    wanted = gains.diagonal(dim1=-2, dim2=-1)
    disturbance = (squared(gains) * (1 - torch.eye(gains.shape[-1]).to(noise))).sum(-1) + noise
    if system.se_bound == "hardening":
        mean = wanted.mean(1, keepdim=True)
        wanted, disturbance = mean, (disturbance + squared(wanted - mean)).mean(1, keepdim=True)
    return (squared(wanted) / disturbance).log1p().mean(1)


def _bits(nats: Tensor, system: System) -> Tensor:
    return nats * (system.prelog / system.streams / math.log(2))
