"""Small systems for beams, across the settings."""

import numpy as np
from hypothesis import strategies as st

import cfml
from cfml.pipeline.pipeline import Pipeline
from cfml.statistics.transmissions import all_channels, draws_from
from cfml.system.drop import Stream
from cfml.system.impairments import ageing

FADINGS = [
    {},
    {"fading": "local-scattering"},
    {"rician_k_db": 3},
    {"fading": "local-scattering", "rician_k_db": 6, "los_phase": "unknown"},
]
SMALL = {"aps": 3, "users": 4, "ap_antennas": 2, "user_antennas": 1, "precoder": "mrt", "clusters": "distributed"}
SMALL |= {"area_m": 300, "cap": "none", "se_bound": "known", "fronthaul_gbps": "inf"}


def small(draws=6, settings=None, **system):
    return cfml.load_config({"system": SMALL | system, "statistics.draws": draws}, settings)


@st.composite
def systems(draw, links=("downlink", "uplink"), bounds=("hardening", "known", "estimated")):
    antennas, users, link = draw(st.integers(1, 2)), draw(st.integers(1, 4)), draw(st.sampled_from(links))
    system = {"aps": draw(st.integers(1, 3)), "users": users, "ap_antennas": draw(st.integers(1, 3)), "link": link}
    system |= {"user_antennas": antennas, "streams": draw(st.integers(1, antennas))} | draw(st.sampled_from(FADINGS))
    system |= {"pilots": antennas * draw(st.integers(1, users)), "ap_evm": draw(st.sampled_from([0, 0.1]))}
    system |= {"noise_dbm": draw(st.sampled_from([-100, -85, -70])), "fronthaul_gbps": draw(st.sampled_from([2.5, 99]))}
    system |= draw(st.sampled_from([{}, {"user_speed_kmh": 50, "csi_delay_s": 1e-3}]))
    possible = small(**system).system.bounds
    return system | {"se_bound": draw(st.sampled_from([bound for bound in bounds if bound in possible]))}


def scoring_draws(config, drop):
    """The network, its links, and the channels and estimates that score it, over the noise for a mW."""
    (chosen,) = Pipeline.named(config, "epa").choose([drop])
    source, system = all_channels(chosen.truth), config.system
    chunks = list(draws_from(source, config.statistics.draws, drop.random(Stream.BOUNDS)))
    channels, estimates = (np.concatenate(each) / system.ap_power_mw**0.5 for each in zip(*chunks, strict=True))
    error = source.error_when_sent / system.ap_power_mw
    error = error * np.eye(system.ap_antennas) if error.shape[-1] == 1 else error
    flat = (each.reshape(*each.shape[:3], -1) for each in (channels, estimates * ageing(system)[:, None]))
    return chosen, *flat, error.astype(complex)
