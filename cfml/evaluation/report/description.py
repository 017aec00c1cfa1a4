"""A system in a paragraph for a paper, and the works that its schemes come from. A citation stands as [@key]."""

import re
from collections.abc import Iterable, Mapping, Sequence
from pathlib import Path
from typing import Any, Literal

from cfml.config import Config, System
from cfml.support.errors import in_singular
from cfml.support.version import __version__

Origin = Literal["simulated", "routes", "given"]
"""Of the gains."""
CITATION = re.compile(r" \[@(\w+)\]")
_BOOK, _SCALABLE, _COMPETITIVE = "demir2021foundations", "bjornson2020scalable", "bjornson2020competitive"
_PRECODERS = {
    "zf": "zero forcing",
    "mmse": "MMSE",
    "mrt": "maximum ratio [@ngo2017cellfree]",
    "l-mmse": f"L-MMSE [@{_COMPETITIVE}]",
    "c-mmse": f"centralised MMSE [@{_COMPETITIVE}]",
    "lp-mmse": f"LP-MMSE [@{_SCALABLE}]",
    "p-mmse": f"P-MMSE [@{_SCALABLE}]",
    "p-rzf": f"P-RZF [@{_BOOK}]",
    "partial-zf": "local partial zero forcing [@interdonato2020partial]",
}
_METHODS = {
    **dict.fromkeys(("mm", "mm-cone"), "minorisation-maximisation [@mobini2025fronthaul]"),
    **dict.fromkeys(("wmmse", "wmmse-beams"), "WMMSE [@shi2011wmmse]"),
    **dict.fromkeys(("local-mmse", "tuned-mmse"), f"local MMSE [@{_COMPETITIVE}]"),
    "bisection": "bisection for max-min fairness [@ngo2017cellfree]",
    "apg": "accelerated projected gradients [@farooq2021utility]",
    "fractional": f"fractional power control [@{_BOOK}]",
    "team-mmse": "team MMSE [@miretti2022team]",
    "max-weight": "max-weight scheduling [@tassiulas1992stability]",
    "dcc": f"dynamic cooperation clustering [@{_SCALABLE}]",
    "small-cell": "small cells [@ngo2017cellfree]",
}
_PATH_LOSS = {
    "three-slope": "the three-slope model at {0.carrier_mhz:g} MHz [@ngo2017cellfree]",
    "urban-micro": "the urban microcell model at {0.carrier_mhz:g} MHz [@3gpp38901]",
    "indoor-hotspot": "the indoor hotspot model at {0.carrier_mhz:g} MHz [@3gpp38901]",
    "log-distance": "a loss of {0.loss_at_1m_db:g} dB at 1 m and an exponent of {0.path_loss_exponent:g}",
}
_BOUNDS = {
    "hardening": "measured by the hardening bound",
    "known": "that of a receiver that knows its channel",
    "estimated": "that of decoding with the channel estimates",
}


def paragraph(config: Config, entries: Sequence[Mapping[str, Any]], origin: Origin, tested_on: str) -> str:
    """Each entry may have its `policy`, `association`, `pilots` and `settings`."""
    system, pilots = config.system, config.system.pilots or config.system.users * config.system.user_antennas
    sender = "user" if system.link == "uplink" else "AP"
    sentences = [
        f"We consider the {system.link} of a cell-free massive MIMO system [@mobini2025fronthaul] with {system.aps} "
        f"APs of {system.ap_antennas} antennas, in {system.cluster_count} clusters, and {system.users} users of "
        f"{system.user_antennas} antennas.",
        *(
            ["The large-scale fading is given as data."]
            if origin == "given"
            else _propagation(system, origin == "routes")
        ),
        _fading(system),
        f"Each {sender} sends at most {system.power_limit_mw:g} mW, and the noise power is {system.noise_dbm:g} dBm.",
        f"A coherence interval has {system.coherence_samples} samples, of which {pilots} carry pilots of "
        f"{system.pilot_power_mw:g} mW{', so that users share pilots' * system.reuses_pilots}.",
        f"The fronthaul of {system.fronthaul_gbps:g} Gbit/s lets an AP serve {system.max_served} users."
        * (system.max_served < system.users),
        _beams(system, entries),
        f"The spectral efficiency (SE) is {_BOUNDS[system.se_bound]}, and the objective is {config.criterion.meaning}"
        f"{' [@ngo2018energy]' * config.criterion.prices_energy}.",
        "Every user has a floor under its SE." * (config.highest_floor > 0),
        f"The controller sees each gain with a Gaussian error of {config.reports.error_db:g} dB."
        * (config.reports.error_db > 0),
        _methods(config, entries),
        f"The results are means over {tested_on}, computed with cfml {__version__} [@cfml].",
    ]
    return in_singular(" ".join(filter(None, sentences))).replace(" 1 antennas", " 1 antenna")


def of_episodes(config: Config, count: int, has_own_movement: bool) -> str:
    """What `paragraph` takes as `tested_on`."""
    episode, system = config.episode, config.system
    parts = [f"{count} test episodes of {episode.steps} steps of {episode.step_s:g} s"]
    if episode.mobility != "still" and not has_own_movement:
        parts.append(f"users moving at up to {system.top_speed_kmh:g} km/h")
    if episode.has_files:
        rate = episode.total_files_per_s(system.users)
        parts.append(f"Poisson arrivals of {rate:g} files of {episode.file_mbit:g} Mbit a second in all")
    for delay_s, what in ((episode.link_delay_s, "a new link"), (episode.wake_delay_s, "waking an AP")):
        parts += [f"a delay of {delay_s:g} s for {what}"] * (delay_s > 0)
    return parts[0] + f", with {_listed(parts[1:])}" * (len(parts) > 1)


def bibliography(text: str) -> str:
    """The BibTeX of the works that a text cites."""
    cited, known = set(CITATION.findall(text)), Path(__file__).with_name("references.bib").read_text("utf-8")
    entries = (each.strip() for each in known.replace("VERSION", __version__).split("\n\n"))
    return "\n\n".join(each for each in entries if re.split("[{,]", each)[1] in cited) + "\n"


def _propagation(system: System, has_routes: bool) -> list[str]:
    aps = {"random": "at random", "grid": "on a grid"}.get(system.ap_layout, "at given places")  # type: ignore[arg-type]
    spread = f", {system.hotspot_share:.0%} of them in {system.hotspots} hotspots" if system.hotspots else " uniformly"
    users = "follow given routes" if has_routes else f"are dropped there{spread}"
    shadowing_db = 4.0 if system.shadowing_db is None else system.shadowing_db
    is_models_own = system.shadowing_db is None and system.path_loss in ("urban-micro", "indoor-hotspot")
    shadowing = "its own shadowing" if is_models_own else f"log-normal shadowing of {shadowing_db:g} dB"
    correlated = f", which decorrelates over {system.shadowing_distance_m:g} m" * (system.shadowing_distance_m > 0)
    return [
        f"The APs stand {aps} in a square of side {system.area_m:g} m{' with wrap-around' * system.wrap_around}, and "
        f"the users {users}.",
        f"The path loss follows {_PATH_LOSS[system.path_loss].format(system)}, with {shadowing}{correlated}.",
    ]


def _fading(system: System) -> str:
    if system.fading_model.is_given:
        return "The channel realisations are given as data."
    scattering = f"local scattering with an angular spread of {system.angular_spread_deg:g} degrees [@{_BOOK}]"
    scattered = "uncorrelated" if system.fading == "iid" else f"correlated by {scattering}"
    if system.rician_k_db is None:
        return f"The small-scale fading is Rayleigh, and {scattered}."
    factor = "that falls with the distance" if system.rician_k_db == "distance" else f"of {system.rician_k_db:g} dB"
    return (
        f"The small-scale fading is Rician [@ozdogan2019rician], with a K-factor {factor} and {system.los_phase} "
        f"phases, and its scattered part is {scattered}."
    )


def _beams(system: System, entries: Sequence[Mapping[str, Any]]) -> str:
    if system.beams:
        known = "its cluster's own estimates" if system.beams == "local" else "all the estimates"
        return f"Each AP's beams are chosen in every channel realisation, from {known}."
    own = [(each.get("settings") or {}).get("system.precoder", system.beamformer.name) for each in entries]
    names = [_PRECODERS.get(name, name) for name in dict.fromkeys(own or [system.beamformer.name])]
    return f"The APs {'combine' if system.link == 'uplink' else 'precode'} with {_listed(names)}."


def _methods(config: Config, entries: Sequence[Mapping[str, Any]]) -> str:
    used = [config.association, *(each.get(key) for each in entries for key in ("policy", "association", "pilots"))]
    known = list(dict.fromkeys(_METHODS[name] for name in used if name in _METHODS))
    return f"The comparison uses {_listed(known)}." * bool(known)


def _listed(items: Iterable[str]) -> str:
    *first, last = list(items) or [""]
    return f"{', '.join(first)} and {last}" if first else last
