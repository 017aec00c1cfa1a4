"""A small system, and the settings that several test files lay over it."""

import cfml

SMALL = {"aps": 4, "users": 6, "clusters": 2, "ap_antennas": 14, "area_m": 500, "fronthaul_gbps": 5}
IMPAIRED = {
    "aged": {"user_speed_kmh": [0, 30, 60, 90, 120, 300], "csi_delay_s": 1e-3},
    "distorted": {"ap_evm": 0.2},
    "rounded": {"weight_noise": True, "weight_bits": 4, "fronthaul_gbps": 4.5},
}
ALL = IMPAIRED["aged"] | IMPAIRED["distorted"] | IMPAIRED["rounded"]
CORRELATED = IMPAIRED["aged"] | IMPAIRED["distorted"] | {"fading": "local-scattering", "ap_antennas": 4}
UPLINK = {"system.link": "uplink"}
GOALS = {
    "uplink sum": UPLINK | {"user_weights": [1, 2, 0, 1, 3, 1]},
    "uplink fair": UPLINK | {"objective": "fair"},
    "uplink max-min": UPLINK | {"objective": "max-min"},
    "uplink floors": UPLINK | {"min_se": 2},
    "energy": {"objective": "energy", "system.ap_power_mw": 4000},
    "energy floors": {"objective": "energy", "min_se": [0, 1, 2, 3, 4, 5]},
    "floors": {"min_se": 3},
}


def small(*settings, **system):
    return cfml.load_config({"system": SMALL | system}, *settings)
