"""Which parts of a controller a run trains: the powers, the association and the pilots."""

from collections.abc import Sequence

from cfml.catalogue.methods import RULES
from cfml.nn.data.datasets import DropDataset, RandomDrops
from cfml.nn.model.building import ASSOCIATIONS, GAINS_ONLY
from cfml.support.errors import InputError

Source = DropDataset | RandomDrops


def searched(source: Source) -> list[str]:
    """The choices that its labels were searched for, and so can teach."""
    if not isinstance(source, DropDataset):
        return []
    system, rule = source.config.system, RULES.get(source.dataset.manifest.association)
    links, pilots = rule is not None and rule.optimises, system.reuses_pilots and system.pilot_assignment == "search"
    return [part for part, was_searched in (("association", links), ("pilots", pilots)) if was_searched]


def useful(sources: Sequence[Source], asked: str) -> Sequence[Source]:
    """If some sources have searched links, a run for the association alone passes over the others."""
    teaching = [source for source in sources if asked == "association" and asked in searched(source)]
    return teaching or sources


def trained_parts(sources: Sequence[Source], asked: str, architecture: str) -> list[str]:
    """`asked` is `train.parts`."""
    taught, is_built_in = {part for each in sources for part in searched(each)}, architecture not in ("own", "plug-in")
    can_learn = {"association": architecture in (*ASSOCIATIONS, *GAINS_ONLY), "pilots": is_built_in}
    possible = ["power", *(part for part in can_learn if can_learn[part] and part in taught)]
    if asked in ("association", "pilots") and not is_built_in:
        raise InputError("your own network learns its link_scores and pilot_scores with the rest; unset train.parts")
    if asked == "association" and not can_learn[asked]:
        raise InputError("learning the association needs train.architecture sparse, graph, direct, local or exchange")
    if asked == "association" and architecture in GAINS_ONLY:
        raise InputError(f"{architecture} is one network for links and power; set train.parts to auto")
    if asked == "pilots" and not all(source.config.system.reuses_pilots for source in sources):
        raise InputError("learning the pilots needs users that share them; lower system.pilots")
    return possible if asked == "auto" else [asked]


def taught_parts(trained: Sequence[str], labelled: Sequence[str]) -> list[str]:
    """Those that a batch teaches, if these were searched for its labels. Powers need none, nor does a lone part."""
    return [part for part in trained if part == "power" or part in labelled or len(trained) == 1]
