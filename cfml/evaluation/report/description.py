"""A system in a paragraph for a paper, and the works that its schemes come from. A citation stands as [@key]."""

import re
from collections.abc import Collection, Iterable, Mapping
from pathlib import Path
from typing import Any, Literal, NamedTuple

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
    "p-mmse": f"P-MMSE over all the APs [@{_SCALABLE}]",
    "p-rzf": f"P-RZF over all the APs [@{_BOOK}]",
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
    "log-distance": "a power law, of {0.loss_at_1m_db:g} dB at 1 m and the exponent {0.path_loss_exponent:g}",
}
_BOUNDS = {
    "hardening": "measured by the hardening bound",
    "known": "that of a receiver that knows its channel",
    "estimated": "that of decoding with the channel estimates",
}


class Schemes(NamedTuple):
    """What one entry uses, in a paper's words."""

    precoder: str
    methods: list[str]


def outline(config: Config, origin: Origin, aim: str, tested_on: str) -> str:
    """The paragraph, with marks where `paragraph` puts the entries' schemes."""
    system, pilots = config.system, config.system.pilots or config.system.users * config.system.user_antennas
    sender, forms = ("user", "combine") if system.link == "uplink" else ("AP", "precode")
    known = "its cluster's own estimates" if system.beams == "local" else "all the estimates"
    chosen = f"Each AP's beams are chosen in every channel realisation, from {known}."
    sentences = [
        f"We consider the {system.link} of a cell-free massive MIMO system [@mobini2025fronthaul] with {system.aps} "
        f"APs of {system.ap_antennas} antennas, in {system.cluster_count} clusters, and {system.users} users of "
        f"{system.user_antennas} antennas.",
        f"Each user has {system.streams} streams." * (system.streams > 1),
        "The large-scale fading is given as data." if origin == "given" else _propagation(system, origin == "routes"),
        _fading(system),
        f"Each {sender} sends at most {system.power_limit_mw:g} mW, and the noise power is {system.noise_dbm:g} dBm.",
        f"A coherence interval has {system.coherence_samples} samples, of which {pilots} carry pilots of "
        f"{system.pilot_power_mw:g} mW{', so that users share pilots' * system.reuses_pilots}.",
        f"The fronthaul of {system.fronthaul_gbps:g} Gbit/s lets an AP serve {system.max_served} users."
        * (system.max_served < system.users),
        chosen if system.beams else f"The APs {forms} with <precoders>.",
        *_imperfections(config),
        f"The spectral efficiency (SE) is {_BOUNDS[system.se_bound]}.",
        f"It is capped by {system.modulation_order}-QAM." * (system.cap != "none"),
        f"{aim}<methods>",
        f"The results are means over {tested_on}, computed with cfml {__version__} [@cfml].",
    ]
    return re.sub(r" 1 (antenna|hotspot)s", r" 1 \1", in_singular(" ".join(filter(None, sentences))))


def schemes_of(entry: Mapping[str, Any], config: Config) -> Schemes:
    """It may have a `policy`, an `association`, `pilots` and `settings`."""
    changes = dict(entry.get("settings") or {})
    precoder = changes.pop("system.precoder", config.system.beamformer.name)
    used = (entry.get("policy"), entry.get("association", config.association), entry.get("pilots"))
    methods = [_METHODS[name] for name in used if name in _METHODS]
    if own := [f"{key}={value}" for key, value in changes.items() if key.startswith("system.")]:
        methods.append(f"a system with {_listed(own)}")
    return Schemes(_PRECODERS.get(precoder, "the proposed beams"), methods)


def paragraph(text: str, entries: Collection[Schemes]) -> str:
    precoders = dict.fromkeys(precoder for precoder, _ in entries)
    methods = dict.fromkeys(method for _, own in entries for method in own)
    comparison = f" The comparison includes {_listed(methods)}." * bool(methods)
    return text.replace("<precoders>", _listed(precoders)).replace("<methods>", comparison)


def aim_on_drops(config: Config) -> str:
    floors = f" Each user has a floor under its SE, of up to {config.highest_floor:g} bit/s/Hz."
    return f"The objective is {_objective(config)}.{floors * (config.highest_floor > 0)}"


def aim_in_episodes(config: Config, has_own_reward: bool = False) -> str:
    if has_own_reward:
        return "The entries are scored by the proposed reward."
    episode = config.episode
    prices = {
        "each new link": episode.link_cost,
        "each waking of an AP": episode.wake_cost,
        "each watt drawn [@ngo2018energy]": episode.energy_weight,
        "each second of backlog": episode.delay_weight,
    }
    costs = _listed(f"{price:g} for {what}" for what, price in prices.items() if price)
    earned = f"{episode.rate_weight:g} times " * (episode.rate_weight != 1) + _objective(config)
    return (
        f"The reward of a step is {earned}{f', less {costs}' * bool(costs)}."
        if episode.rate_weight
        else f"A step costs {costs}."
    )


def of_episodes(config: Config, count: int, has_own_movement: bool) -> str:
    """What `outline` takes as `tested_on`."""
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


def _propagation(system: System, has_routes: bool) -> str:
    aps = {"random": "at random", "grid": "on a grid"}.get(system.ap_layout, "at given places")  # type: ignore[arg-type]
    spread = f", {system.hotspot_share:.0%} of them in {system.hotspots} hotspots" if system.hotspots else " uniformly"
    users = "follow given routes" if has_routes else f"are dropped there{spread}"
    shadowing_db = 4.0 if system.shadowing_db is None else system.shadowing_db
    is_models_own = system.shadowing_db is None and system.path_loss in ("urban-micro", "indoor-hotspot")
    shadowing = "its own shadowing" if is_models_own else f"log-normal shadowing of {shadowing_db:g} dB"
    correlated = f", which decorrelates over {system.shadowing_distance_m:g} m" * (system.shadowing_distance_m > 0)
    return (
        f"The APs stand {aps} in a square of side {system.area_m:g} m{' with wrap-around' * system.wrap_around}, and "
        f"the users {users}. "
        f"The path loss follows {_PATH_LOSS[system.path_loss].format(system)}, with {shadowing}{correlated}."
    )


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


def _objective(config: Config) -> str:
    if not config.criterion.is_built_in:
        return "the proposed utility"
    weights, source = ", each with its weight" * bool(config.user_weights), " [@ngo2018energy]"
    return config.criterion.meaning + weights + source * config.criterion.prices_energy


def _imperfections(config: Config) -> list[str]:
    system, reports = config.system, config.reports
    said = {
        f"The clusters' outputs are added with {system.decoding.replace('none', 'equal')} weights.": (
            system.link == "uplink" and system.cluster_count > 1
        ),
        f"The estimates age for {1000 * system.csi_delay_s:g} ms, at up to {system.top_speed_kmh:g} km/h.": (
            system.csi_delay_s * system.top_speed_kmh
        ),
        f"The APs' radios have an error vector magnitude of {100 * system.ap_evm:g}%.": system.ap_evm,
        f"The beams' weights are rounded to {system.weight_bits} bits.": system.weight_noise,
        f"The controller sees each gain with a Gaussian error of {reports.error_db:g} dB.": reports.error_db,
        f"The gains that the controller sees are rounded to {reports.step_db:g} dB.": reports.step_db,
        f"The controller sees only each user's {reports.strongest} strongest APs.": reports.strongest,
    }
    return [sentence for sentence, applies in said.items() if applies]


def _listed(items: Iterable[str]) -> str:
    *first, last = list(items) or [""]
    return f"{', '.join(first)} and {last}" if first else last
