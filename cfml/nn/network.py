"""What every controller network is."""

import inspect
from collections.abc import Callable, Mapping
from functools import wraps
from typing import Any, cast

import torch
from torch import Tensor

from cfml.config import Config, ConfigSource, as_config
from cfml.nn.data import batch
from cfml.nn.data.batch import Batch
from cfml.nn.links import feasible_links
from cfml.nn.model.arguments import Arguments, recorded
from cfml.nn.physics.batch_statistics import worked_out
from cfml.nn.physics.served import Served
from cfml.nn.physics.statistics import Statistics, as_matrices
from cfml.nn.pilots import costs_of, cut_pilots
from cfml.nn.torch_support import Function, uncompiled
from cfml.support.errors import warn

_GIVEN_DROPS = ("forward", "choose_pilots", "choose_links", "choose_beams", "pilot_scores", "link_scores")
_SCORES_BEHIND = {"choose_pilots": "pilot_scores", "choose_links": "link_scores"}


def _noting_the_arguments(constructor: Function) -> Function:
    @wraps(constructor)
    def wrapper(self: "Network", *args: Any, **kwargs: Any) -> None:
        if "_arguments" not in vars(self):  # else a subclass's constructor is calling
            vars(self)["_arguments"] = recorded(constructor.__get__(self), args, kwargs)
        constructor(self, *args, **kwargs)

    return cast(Function, wrapper)


def _noting_the_system(method: Callable[..., Any]) -> Callable[..., Any]:
    @wraps(method)
    def wrapper(self: "Network", *args: Any, **kwargs: Any) -> Any:
        drops = args[0] if args else kwargs.get("drops")
        before, is_nested = self._latest, self._is_running
        if isinstance(drops, Mapping) and (method.__name__ in _GIVEN_DROPS or "gains_db" in drops):
            # Part of a batch, handed from one method to another, keeps the batch's system.
            self._latest = batch.system_entries(drops) or (before if is_nested else {})
            if self.training and torch.is_grad_enabled() and "gains_db" in drops and not is_nested:
                size = None if torch.compiler.is_compiling() else drops["gains_db"].shape[1:]
                self._taught[size] = self._latest
        self._is_running = True
        try:
            return method(self, *args, **kwargs)
        finally:
            self._is_running = is_nested
            if self._is_told or is_nested:
                self._latest = before

    return wrapper


class Network(torch.nn.Module):
    """The base class: `forward(drops)` returns `power_mw`, drops × APs × users in mW.

    `cfml train --network module:Class` builds a subclass with the configuration, `train.width` and `train.depth` if its
    `__init__` takes them. An instance goes to `cfml.train(network=…)`, `cfml.save_model`, and wherever a model does.

    Args:
        config: The system, as for `cfml.load_config`. With none, the network goes by the system of its drops.

    Examples:
        >>> class Tilted(nn.Network):
        ...     def __init__(self, config=None):
        ...         super().__init__(config)
        ...         self.tilt = torch.nn.Parameter(torch.zeros(()))
        ...
        ...     def forward(self, drops):
        ...         return nn.feasible_power(self.tilt * (drops["gains_db"] + 110) / 10, self.statistics(drops))
        >>> round(cfml.allocate(cfml.simulate(), policy=Tilted()).overshoot, 3)
        0.0
    """

    _arguments: Arguments
    """What it was built with, for its model file."""

    @_noting_the_arguments
    def __init__(self, config: ConfigSource = None) -> None:
        super().__init__()
        self.config, self._is_told = as_config(config), config is not None
        self._is_running = False
        self._latest: Batch = {}
        """What its latest drops said of their system."""
        self._taught: dict[object, Batch] = {}
        """The same for each size of drop that it was trained on."""

    def __init_subclass__(cls, **kwargs: Any) -> None:
        super().__init_subclass__(**kwargs)
        is_own = not cls.__module__.startswith("cfml.")
        for name, method in list(vars(cls).items()):
            # A loop of one's own may train through any method, as one does that teaches the costs of sharing a pilot.
            may_see_drops = name in _GIVEN_DROPS or (is_own and name[0] != "_" and not hasattr(Network, name))
            if inspect.isfunction(method) and (name == "__init__" or may_see_drops):
                setattr(cls, name, (_noting_the_system if may_see_drops else _noting_the_arguments)(method))

    @property
    def config(self) -> Config:
        """The settings that it was given; or if it was given none, those of its latest drops. While it runs on
        prepared drops, the system is always theirs."""
        text = batch.prepared_for(self._latest)
        if self._is_told and self._text is None:  # a subclass keeps something of its own under this name
            return self._config
        if self._is_told and text is not None:
            moved = batch.with_system_of(self._text, text)
            return batch.config_of(moved) if moved else self._config
        return self._config_for(self._latest)

    @config.setter
    def config(self, config: Config) -> None:
        self._config, self._is_told = config, True
        self._text = config.model_dump_json() if isinstance(config, Config) else None

    def forward(self, drops: Batch) -> Tensor:
        """`power_mw` from a batch of `DropDataset`'s items, without their labels."""
        raise NotImplementedError(f"{type(self).__name__} needs a forward(drops) that returns power_mw")

    def pilot_scores(self, drops: Batch) -> Tensor:
        """Override it to score each pair of users, drops × users × users. A high score lets the two share a pilot.
        cfml turns the scores into pilots, and `cfml.train` teaches them."""
        raise NotImplementedError(f"{type(self).__name__} has no pilot_scores(drops)")

    def link_scores(self, drops: Batch) -> Tensor:
        """Override it to score each link, drops × APs × users. A link is asked for where its score is positive, the
        highest first. cfml turns the scores into links that keep the constraints, and `cfml.train` teaches them."""
        raise NotImplementedError(f"{type(self).__name__} has no link_scores(drops)")

    def choose_pilots(self, drops: Batch) -> Tensor:
        """Each user's pilot, drops × users, from 0. It runs first, where users share pilots. It follows from any
        `pilot_scores`; override it for a choice that needs no training."""
        if not overrides(self, "pilot_scores"):
            return drops["pilot"]
        return cut_pilots(costs_of(self.pilot_scores(drops), drops), self._config_for(drops).system.pilot_count)

    def choose_links(self, drops: Batch) -> Tensor:
        """Who serves whom, as 0 or 1 for drops × APs × users, with at most K_max users at an AP. `forward` then finds
        these links in `drops["serves"]`. It follows from any `link_scores`, or you may override it."""
        if not overrides(self, "link_scores"):
            return drops["serves"]
        return feasible_links(self.link_scores(drops), drops, self._config_for(drops))

    def choose_beams(self, drops: Batch) -> Tensor:
        """Override it to form the beams yourself, from `drops["estimates"]`. They are complex, in √mW and of that
        shape, drops × draws × APs × antennas × users. The network then needs no `forward`."""
        raise NotImplementedError(f"{type(self).__name__} has no choose_beams(drops)")

    def statistics(self, drops: Batch) -> Statistics:
        """The drops' statistics. Those that came with them are used for as long as they are true."""
        return as_matrices(self._served(drops))

    def _served(self, drops: Batch) -> Served:
        kept = batch.kept_statistics(drops)
        return worked_out(drops, self._config_for(drops))[0] if kept is None else kept

    def _config_for(self, drops: Batch) -> Config:
        """Whoever prepared the drops has the last word, since it will score them."""
        if self._is_running and not batch.system_entries(drops):
            drops = self._latest
        text = batch.prepared_for(drops)
        if text is not None:
            return batch.config_of(text)
        return _unprepared_config(self._config, self._is_told, drops) if batch.SETTINGS in drops else self._config


def overrides(network: torch.nn.Module, method: str) -> bool:
    """Whether it has this method of its own, or the scores from which it follows."""
    inherited = None, getattr(Network, method), getattr(torch.nn.Module, method, None)
    if getattr(type(network), method, None) not in inherited:
        return True
    return isinstance(network, Network) and method in _SCORES_BEHIND and overrides(network, _SCORES_BEHIND[method])


@uncompiled
def _unprepared_config(own: Config, is_told: bool, drops: Batch) -> Config:
    origins = batch.origins_of(drops)
    if is_told or not origins:
        for origin in origins:
            if change := batch.radio_difference(origin, batch.text_of(own)):
                warn(
                    f"this network goes by the settings that it was built with, and the drops' {change}; give both "
                    "the same settings, or give the network simulator.prepare(drops)"
                )
        return own
    return batch.config_of_drops(drops)
