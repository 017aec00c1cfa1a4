"""One `Drop`: simulated where the caller places it, or brought to new settings."""

from dataclasses import replace

import numpy as np
from numpy.typing import ArrayLike

from cfml.config import Config, ConfigSource, load_config, read_settings
from cfml.config.system import PROPAGATION
from cfml.pipeline.checks import positions_array
from cfml.pipeline.scenario import Scenario
from cfml.pipeline.sources import open_source
from cfml.support.errors import InputError, warn
from cfml.system.clusters import reclustered
from cfml.system.drop import Drop
from cfml.system.geometry import check_area
from cfml.system.seen_gains import with_reports
from cfml.system.simulate import simulate_drop


def placed_drop(
    config: ConfigSource, index: int, positions: ArrayLike | None, user_positions: ArrayLike | None
) -> Drop:
    """A simulated drop, with its APs or users where the caller says."""
    settings, users = read_settings(config), None
    if positions is not None:
        aps = positions_array(positions, "AP", None, None)
        settings |= {"system.aps": len(aps), "system.ap_layout": aps.tolist()}
    if user_positions is not None:
        users = positions_array(user_positions, "user", None, None)
        settings = {"system.wrap_around": False} | settings | {"system.users": len(users)}
    checked = load_config(settings)
    if positions is not None and users is None:
        check_area(checked.system)
    return with_reports(simulate_drop(checked.system, checked.seed, index, users), checked.reports)


def open_drop(scenario: Scenario, config: ConfigSource) -> tuple[Config, Drop]:
    """Lay the settings over the system that the drop came from. It keeps its clusters unless they ask for others."""
    drop: Drop = scenario.gains
    labels = np.asarray(drop.cluster)
    if labels.shape != np.shape(drop.gains_db)[:1] or np.ndim(drop.gains_db) != 2:
        raise InputError("a Drop needs gains_db as APs × users, and a cluster for each AP")
    names, given = sorted(set(labels.tolist())), read_settings(config)
    own = np.searchsorted(names, labels)
    before = {} if drop.system is None else read_settings({"system": drop.system.model_dump(exclude_unset=True)})
    if drop.system is None or drop.system.cluster_count != len(names):
        before["system.clusters"] = len(names)
    if drop.reports is not None:  # its seen gains are drawn again, under whatever the settings now are
        before |= read_settings({"reports": drop.reports.model_dump()})
    elif scenario.seen_gains_db is None:
        scenario = replace(scenario, seen_gains_db=drop.seen_gains_db)
    source = open_source(replace(scenario, gains=drop.gains_db), before | given)
    system = source.config.system
    shape = system.aps, system.ap_antennas, system.users * system.user_antennas
    if drop.channels is not None and drop.channels.shape[1:] != shape:
        raise InputError(
            f"this drop's channels do not fit the system, {shape}; pass cfml.Channels(values) in its place"
        )
    for name in PROPAGATION if drop.system is not None else ():
        if getattr(system, name) != getattr(drop.system, name):
            warn(f"system.{name} does not change the gains of a drop that exists; pass it to cfml.simulate")
    found = {name: each[0] for name, each in source.take([0]).arrays.items() if name != "cluster"}
    moved = scenario.positions is not None or ("system.ap_layout" in given and "ap_positions" in found)
    if not moved:
        found.pop("ap_positions", None)
    seed = scenario.settings.get("seed", drop.seed)
    drop = replace(replace(drop, seen_gains_db=None, reports=None), **found, cluster=own, system=system, seed=seed)
    drop = with_reports(drop, source.config.reports)
    if moved or isinstance(system.clusters, tuple) or system.cluster_count != len(names):
        drop = reclustered(drop, system)
    return source.config, drop
