"""The simulated systems that the shipped models learn from: the paper's, the field's standard two, and many around.

Every dataset has a seed of its own, and none has the benchmarks'.
"""

from collections.abc import Iterator
from contextlib import suppress
from functools import partial
from typing import Any, NamedTuple

import numpy as np

import cfml

Settings = dict[str, Any]
Random = np.random.Generator
PAPER_CLUSTERS = (1, 2, 4, "distributed")
OBJECTIVES = ("sum", "fair", "max-min")
PRECODERS = ("zf", "mmse", "mrt")


class Plan(NamedTuple):
    settings: Settings
    drops: int
    association: str = "strongest"
    blocked: float = 0.0
    """The share of the links that is missing."""


def random_system(rng: Random, largest: int, precoder: str = "zf", reuse: bool = False, smallest: int = 5) -> Settings:
    """Any size up to `largest` APs, at about the paper's density, from well below its SNR to far above."""
    while True:
        aps = round(np.exp(rng.uniform(np.log(smallest), np.log(largest))))
        users, antennas = max(1, round(aps * 2 ** rng.uniform(-1, 1))), int(rng.choice([1, 2, 2, 2, 4]))
        system = {
            "aps": aps,
            "users": users,
            "clusters": max(1, round(aps / rng.choice([1, 1, 2, 2.5, 3, 4, 4, 6, 12]))),
            "ap_antennas": int(rng.choice([8, 12, 16, 18, 22, 22, 22, 24, 32, 48, *[2, 4] * (precoder != "zf")])),
            "user_antennas": antennas,
            "streams": int(min(antennas, rng.choice([1, 1, 2]))),
            "precoder": precoder,
            "pilots": antennas * max(1, round(users * rng.uniform(0.25, 0.8))) if reuse else None,
            "pilot_assignment": str(rng.choice(["greedy", "greedy", "random"])),
            "fronthaul_gbps": int(rng.choice([4, 8, 14, 14, 14, 18, 28])),
            "modulation_order": int(rng.choice([64, 256, 512, 512, 512, 4096])),
            "area_m": round(1000 * np.sqrt(aps / 10) * rng.uniform(0.7, 1.4)),
            "noise_dbm": -92 + round(rng.choice([0, rng.uniform(-20, 32), rng.uniform(0, 25), rng.uniform(-45, -10)])),
            "shadowing_db": round(rng.choice([4, rng.uniform(0, 16), rng.uniform(6, 22)])),
            "wrap_around": bool(rng.random() < 0.7),
        }
        try:
            cfml.load_config({"system": system})
        except cfml.InputError:
            continue
        return {"system": system, "audit.draws": 0}  # sampling the few doubtful clusters would take most of the time


def random_plan(rng: Random, links: int, *shape: Any) -> Plan:
    """About so many links of a `random_system`. In a third of the systems, some are missing."""
    settings = random_system(rng, *shape)
    drops = int(np.clip(links / (settings["system"]["aps"] * settings["system"]["users"]), 20, 160))
    return Plan(settings, drops, blocked=rng.uniform(0.1, 0.7) * (rng.random() < 1 / 3))


def scaled(preset: str, aps: int, **changes: Any) -> Settings:
    """A standard system with fewer APs, at its own density."""
    system, part = cfml.load_config(preset).system.model_dump(exclude_unset=True), aps / 100
    sizes = {"aps": aps, "users": round(40 * part), "area_m": round(1000 * part**0.5)}
    return {"system": system | sizes | changes, "audit.draws": 0, "statistics.draws": 192}


def searched(rng: Random) -> Iterator[Plan]:
    """`search`'s links under ZF."""
    for clusters, drops in zip(PAPER_CLUSTERS, (8000, 8000, 8000, 20_000), strict=True):
        yield Plan({"system.clusters": clusters}, drops, "search")
    yield Plan({"system": {"aps": 20, "users": 30, "clusters": "distributed", "area_m": 1414}}, 800, "search")
    for _ in range(50):
        yield searched_plan(random_system(rng, 12), 80)


def searched_plan(settings: Settings, drops: int) -> Plan:
    """`search` anneals a network of under a hundred links, which takes twenty times as long."""
    return Plan(settings, drops if settings["system"]["aps"] * settings["system"]["users"] >= 100 else 12, "search")


def large_clusters(rng: Random) -> Iterator[Plan]:
    """More of `search`'s links where they are hardest to learn."""
    for clusters, drops in ((1, 8000), (1, 8000), (2, 4000)):
        yield Plan({"system.clusters": clusters}, drops, "search")


def nulled(rng: Random) -> Iterator[Plan]:
    """ZF with orthogonal pilots."""
    for clusters, drops in zip(PAPER_CLUSTERS, (4000, 5000, 12_000, 2000), strict=True):
        yield Plan({"system.clusters": clusters}, drops)
    for shape in [(24,)] * 110 + [(64,)] * 15 + [(4, "zf", False, 1)] * 6:
        yield random_plan(rng, 20_000, *shape)
    for clusters in (25, "distributed"):
        yield Plan({"system": {"aps": 100, "users": 150, "clusters": clusters, "area_m": 3162}}, 12)


def other_precoders(rng: Random) -> Iterator[Plan]:
    """MMSE and MRT, with the book's system."""
    for number, precoder in enumerate(["mmse", "mrt"] * 16):
        plan = random_plan(rng, 15_000, 24 if number < 16 else 12, precoder, number % 4 > 1)
        yield plan if number < 16 else plan._replace(association="search", drops=60)
    for aps, drops in ((100, 250), (50, 700)):
        yield Plan(scaled("book", aps, precoder="mmse"), drops, "dcc")


def searched_others(rng: Random) -> Iterator[Plan]:
    """`search`'s links under the other precoders, and under pilot reuse."""
    for precoder, pilots in (("mmse", None), ("mrt", None), ("mmse", 12), ("mrt", 12), ("zf", 12)):
        for clusters in PAPER_CLUSTERS:
            system = {"precoder": precoder, "pilots": pilots, "clusters": clusters}
            yield Plan({"system": system, "audit.draws": 0}, 600 if clusters == 4 else 300, "search")
        for _ in range(12):
            yield searched_plan(random_system(rng, 12, precoder, pilots is not None, 7), 30)


def every_system(rng: Random, objective: str) -> Iterator[Plan]:
    """Every precoder, with and without pilot reuse."""
    for precoder in PRECODERS:
        for pilots in (None, 12):
            for clusters in PAPER_CLUSTERS:
                drops = 400 * (1 + 2 * (clusters == 4)) * (1 + (precoder == "zf" and pilots is None))
                system = {"precoder": precoder, "pilots": pilots, "clusters": clusters}
                yield Plan({"system": system, "audit.draws": 0}, drops)
    for number in range(330):
        largest, smallest = (4, 1) if number % 22 == 0 else (48, 24) if number % 22 == 1 else (24, 5)
        precoder, reuse = rng.choice(["zf", *PRECODERS]), rng.random() < 0.35 and largest != 48
        plan = random_plan(rng, 16_000, largest, str(precoder), reuse, smallest)
        if objective == "sum" and number % 4 == 0:
            weights = np.exp(rng.uniform(0.3, 1.2) * rng.standard_normal(users := plan.settings["system"]["users"]))
            plan.settings["user_weights"] = (weights * (np.arange(users) % 12 != 11)).round(3).tolist()
        yield plan
    if objective == "sum":  # `large` is left unseen, as a test of growth
        yield Plan({"system": {"aps": 40, "users": 60, "clusters": 10, "area_m": 2000}}, 12)
    else:
        yield Plan({"system": {"aps": 100, "users": 150, "clusters": 25, "area_m": 3162}}, 12)
    often = 4 if objective == "max-min" else 1
    for aps, drops in ((30, 300), (100, 80)):
        yield Plan(scaled("ngo-2017", aps, pilots=aps // 5), often * drops)
    for aps, drops, precoder in ((50, 250, "mrt"), (100, 80, "mrt"), (50, 100, "mmse")):
        yield Plan(scaled("book", aps, precoder=precoder), drops, "dcc")
    for number in range(120):
        yield extreme_plan(rng, is_faint=number % 3 > 0)


def extreme_plan(rng: Random, is_faint: bool) -> Plan:
    """Gains that spread as widely as real ones, mostly below the noise; or so strong that most users reach the cap."""
    plan = random_plan(rng, 16_000, 20, str(rng.choice(["zf", "zf", "zf", "mmse"])), False, 8)
    noise_db, shadowing_db = (
        (rng.uniform(10, 45), rng.uniform(10, 22)) if is_faint else rng.uniform((-40, 3), (-15, 10))
    )
    plan.settings["system"] |= {"noise_dbm": round(noise_db) - 92, "shadowing_db": round(shadowing_db)}
    return plan


def for_energy(rng: Random) -> Iterator[Plan]:
    """Every system, with APs from weak to strong, and from cheap to keep awake to dear."""
    for plan in every_system(rng, "energy"):
        power_mw, scale = float(rng.choice([100, 100, 200, 1000, 4000])), rng.choice([1, 1, 10 ** rng.uniform(-2, 0.5)])
        watts = {"antenna_w": 0.2 * scale, "fronthaul_w": 0.825 * scale, "amplifier_efficiency": rng.uniform(0.2, 0.6)}
        system = plan.settings["system"] | {"ap_power_mw": power_mw}
        yield plan._replace(settings=plan.settings | {"system": system, "energy": watts})


def for_uplink(rng: Random, objective: str) -> Iterator[Plan]:
    """Every system, with half as many drops: there is less to learn."""
    for plan in every_system(rng, objective):
        radio = {"link": "uplink", "user_power_mw": float(rng.choice([20, 100, 100, 200]))}
        if "mmse_regulariser" not in plan.settings["system"] and rng.random() < 0.5:
            radio["mmse_regulariser"] = "book"
        yield plan._replace(
            settings=plan.settings | {"system": plan.settings["system"] | radio}, drops=max(plan.drops // 2, 12)
        )


def with_error(rng: Random, objective: str, link: str) -> Iterator[Plan]:
    """Half of every system, and the paper's, with errors from next to none to 8 dB. Some gains are rounded too, or
    reported for the strongest APs alone."""
    plans = list(for_uplink(rng, objective) if link == "uplink" else every_system(rng, objective))[::2]
    paper = [Plan({"system.link": link, "audit.draws": 0}, 1000 if link == "downlink" else 200)] * 12
    for number, plan in enumerate(paper + plans):
        error_db = (1, 2, 3, 3, 3, 4, 5, 6, 6, 8, 3, 0.01)[number] if number < 12 else max(rng.uniform(-2, 8.2), 0.01)
        reports = {"error_db": round(float(error_db), 2)}
        if number >= 12 and rng.random() < 0.2:
            reports |= {"step_db": int(rng.choice([1, 2, 4])), "strongest": int(rng.choice([4, 6, 8, 1000]))}
        yield plan._replace(settings=plan.settings | {"reports": reports})


def sharing_pilots(rng: Random) -> Iterator[Plan]:
    """Pilot reuse on both links and under each objective. The labels are not used, so they are the quickest."""

    def plan(settings: Settings, objective: str, drops: int, link: str = "downlink", rule: str = "strongest") -> Plan:
        system = settings["system"] | {"link": link}
        return Plan(
            settings | {"system": system, "objective": objective, "policy": "epa", "audit.draws": 0}, drops, rule
        )

    for precoder, pilots, drops in (("mmse", 10, 12_000), ("mmse", 14, 2000), ("mmse", 6, 1000), ("zf", 10, 2000)):
        yield plan({"system": {"precoder": precoder, "pilots": pilots}}, "max-min", drops)
    yield plan({"system": {"precoder": "mmse", "mmse_regulariser": "book", "pilots": 12}}, "max-min", 4000, "uplink")
    for number in range(240):
        settings = random_system(rng, 24, str(rng.choice(["zf", "mmse", "mmse", "mrt"])), True, 6)
        objective, link = str(rng.choice([*OBJECTIVES, "max-min"])), "uplink" if number % 3 == 0 else "downlink"
        if cfml.load_config(settings).system.reuses_pilots:
            yield plan(settings, objective, int(np.clip(16_000 / settings["system"]["users"] ** 2, 10, 100)), link)
    for aps, drops in ((30, 600), (50, 300), (100, 160)):
        yield plan(scaled("ngo-2017", aps, pilots=aps // 5), "max-min", drops)
    yield plan(scaled("book", 50, precoder="mrt", pilots=5, fading="iid"), "sum", 200, rule="dcc")


def wide_system(rng: Random, reuse: bool) -> Settings:
    """Further from the paper's than `random_system` goes: in the users for each AP, the antennas, the density and the
    pilots. The SNR is from 30 dB below the paper's to 40 dB above."""
    while True:
        aps, users = round(np.exp(rng.uniform(np.log(2), np.log(18)))), int(rng.integers(3, 22))
        precoder, antennas = str(rng.choice(PRECODERS)), int(rng.choice([1, 1, 2]))
        system = {
            "aps": aps,
            "users": users,
            "clusters": int(rng.choice([1, aps, aps, rng.integers(1, aps + 1)])),
            "ap_antennas": int(rng.choice([4, 8, 16, 22, 32, 64, *[1, 2, 4] * (precoder != "zf")])),
            "user_antennas": antennas,
            "streams": int(rng.integers(1, antennas + 1)),
            "precoder": precoder,
            "mmse_regulariser": str(rng.choice(["even", "book"])),
            "pilots": antennas * int(rng.integers(2, users)) if reuse else None,
            "fronthaul_gbps": float(rng.choice([3, 4, 8, 14, 14, 28, 1000])),
            "modulation_order": int(rng.choice([16, 512, 512, 4096])),
            "cap": str(rng.choice(["user", "user", "none"])),
            "area_m": round(np.exp(rng.uniform(np.log(100), np.log(1500)))),
            "shadowing_db": int(rng.choice([4, 8, 12])),
        }
        system["noise_dbm"] = round(-92 + rng.uniform(-40, 30) - 25 * np.log10(system["area_m"] / 316 / aps**0.5))
        with suppress(cfml.InputError):
            return {
                "system": cfml.load_config({"system": system}).system.model_dump(exclude_unset=True),
                "audit.draws": 0,
            }


def _unlabelled(settings: Settings, drops: int, blocked: float = 0.0) -> Plan:
    """The labels are not used, so they are the quickest."""
    return Plan(settings | {"policy": "epa", "audit.draws": 0}, drops, blocked=blocked)


def for_links(rng: Random, paper_drops: int, other_systems: int, errors: bool = False) -> Iterator[Plan]:
    """The paper's system at each C, and the two wider mixtures. With errors, most are as in `reports-v1`."""
    parts = (
        {1: 0.05, 2: 0.05, 4: 0.8, "distributed": 0.1} if errors else {1: 0.15, 2: 0.15, 4: 0.35, "distributed": 0.35}
    )
    for clusters, part in parts.items():
        yield _unlabelled({"system.clusters": clusters, "reports.error_db": 3 * errors}, round(part * paper_drops))
    for number in range(other_systems):
        reuse = rng.random() < 0.3
        settings = wide_system(rng, reuse) if number % 3 else random_system(rng, 14, str(rng.choice(PRECODERS)), reuse)
        settings["reports.error_db"] = round(rng.uniform(0.01, 8), 2) * errors
        yield _unlabelled(settings, 40, rng.uniform(0.1, 0.5) * (rng.random() < 0.2))


def wide_pilots(rng: Random) -> Iterator[Plan]:
    """A third of `sharing_pilots`, and as many drops again of wide systems."""
    yield from (plan._replace(drops=max(plan.drops // 3, 10)) for plan in sharing_pilots(rng))
    for number in range(400):
        settings = wide_system(rng, reuse=True)
        settings["system"]["link"] = "uplink" if number % 3 == 0 else "downlink"
        yield _unlabelled(settings | {"objective": str(rng.choice([*OBJECTIVES, "max-min"]))}, 30)


FAMILIES = {
    "searched": (searched, "sum"),
    "nulled": (nulled, "sum"),
    "other-precoders": (other_precoders, "sum"),
    **{name: (partial(every_system, objective=name), name) for name in OBJECTIVES},
    "large-clusters": (large_clusters, "sum"),
    "others-searched": (searched_others, "sum"),
    "energy": (for_energy, "energy"),
    **{f"uplink-{name}": (partial(for_uplink, objective=name), name) for name in OBJECTIVES},
    **{
        f"error-{link}-{name}": (partial(with_error, objective=name, link=link), name)
        for link in ("downlink", "uplink")
        for name in OBJECTIVES
    },
    "pilots": (sharing_pilots, "sum"),
    "wide-pilots": (wide_pilots, "sum"),
    **{f"links-{name}": (partial(for_links, paper_drops=12_000, other_systems=400), name) for name in OBJECTIVES},
    **{
        f"rough-links-{name}": (partial(for_links, paper_drops=drops, other_systems=others, errors=True), name)
        for name, drops, others in (("sum", 3000, 100), ("fair", 3000, 100), ("max-min", 40_000, 200))
    },
}
"""What makes each one's datasets, and their objective. A family's place in this list fixes its seeds."""


def family(name: str) -> list[Plan]:
    """Its datasets, with their whole settings."""
    (maker, objective), first = FAMILIES[name], 1000 * (1 + list(FAMILIES).index(name))
    plans = []
    for seed, plan in enumerate(maker(np.random.default_rng(first)), first):
        job = {"seed": seed, "objective": objective, "association": plan.association, "generate.drops": plan.drops}
        plans.append(plan._replace(settings=job | plan.settings | {"generate.verify": 0, "power.tolerance": 1e-3}))
    return plans


def gains_of(plan: Plan) -> dict[str, Any]:
    """`generate`'s arguments for drops with missing links. Weak links go first, as behind buildings."""
    if not plan.blocked:
        return {}
    drops = [cfml.simulate(plan.settings, index) for index in range(plan.drops)]
    gains_db = np.array([drop.gains_db for drop in drops])
    luck = gains_db + 15 * np.random.default_rng(plan.settings["seed"]).standard_normal(gains_db.shape)
    missing = (luck < np.quantile(luck, plan.blocked)) & (luck < luck.max(axis=(1, 2), keepdims=True))
    gains_db = np.where(missing, -np.inf, gains_db.clip(max=-25))
    return {"gains": gains_db, "positions": np.array([drop.ap_positions for drop in drops])}
