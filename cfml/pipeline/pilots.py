"""The pipeline's first step: who sends which pilot, by a rule, a network, an array or a user's function."""

from collections.abc import Callable, Hashable, Sequence
from typing import Protocol

from cfml.catalogue.methods import PILOT_RULES
from cfml.config import Config
from cfml.pipeline.handed_in import OwnPilots, name_of
from cfml.support.arrays import Bools, Ints
from cfml.support.errors import UnsuitedError
from cfml.support.plugins import load_plugin
from cfml.system.drop import Drop
from cfml.system.network import Network, build_network, with_pilots

Associate = Callable[[Network, Config], Bools]


class PilotController(Protocol):
    @property
    def digest(self) -> str: ...

    def size(self, parts: Sequence[str]) -> int: ...

    def pilots(self, networks: Sequence[Network], config: Config) -> Ints: ...


class PilotChoice:
    """A user's own comes first, then a controller, and then `system.pilot_assignment`. Pilots that are fixed with a
    drop stay, unless this `replaces` them."""

    def __init__(
        self,
        config: Config,
        own: OwnPilots | None = None,
        controller: PilotController | None = None,
        replaces: bool = False,
    ) -> None:
        system, setting = config.system, config.system.pilot_assignment
        if setting == "learned" and system.reuses_pilots and own is None and controller is None:
            controller = load_plugin("cfml.nn.loading:shipped_pilots")(config)
        self.config, self.own, self.replaces = config, own, replaces or own is not None
        self.controller = controller if own is None and system.reuses_pilots else None
        self.name = "learned" if self.controller else name_of(own.rule if own else setting)
        self.method = PILOT_RULES.get(self.name) if own is None and system.reuses_pilots else None
        if self.method is not None and (lacking := config.unsupported_by(self.method)):
            raise UnsuitedError(f"the pilot assignment {self.name} is not supported with {lacking}; use cut")

    @property
    def is_built_in(self) -> bool:
        """Whether no network and no function of the user's looks at the gains."""
        return self.own is None and self.controller is None

    @property
    def key(self) -> Hashable:
        """Equal for those that choose the same pilots."""
        return self.name, self.replaces, id(self.own.rule) if self.own else id(self.controller)

    def networks(self, drops: Sequence[Drop], associate: Associate) -> list[Network]:
        """`associate` gives the links that a search judges the pilots on."""
        config, system = self.config, self.config.system
        if self.own is not None:
            return [build_network(drop, system, self.own(drop, config)) for drop in drops]
        networks = [build_network(drop, system) for drop in drops]
        if drops[0].pilot is not None or self.method is None:
            return networks
        if self.controller is not None:
            pilots = list(self.controller.pilots(networks, config))
        elif function := self.method.functions[system.link]:
            pilots = [load_plugin(function)(network, config, associate) for network in networks]
        else:
            return networks
        return [with_pilots(network, pilot) for network, pilot in zip(networks, pilots, strict=True)]
