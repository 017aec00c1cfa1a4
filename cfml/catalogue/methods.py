"""The policies for powers and beams, and the rules for links and pilots. Settings, help and reports follow from here.

Functions are named, and imported when they are first used, so that CVXPY and PyTorch load only for those who need them.
"""

from collections.abc import Callable, Mapping
from typing import Any, NamedTuple


def _any(objective: Any) -> bool:
    return True


class Method(NamedTuple):
    name: str
    description: str
    functions: Mapping[str, str | None]
    """For each direction that it serves, `module:function`; or None, if a model stands behind it."""
    serves: Callable[[Any], bool] = _any
    """Whether it serves an `Objective`."""
    takes_floors: bool = True
    optimises: bool = False
    """Whether it aims at the optimum."""
    is_slow: bool = False
    """Whether a drop takes it tens of milliseconds or more."""
    judges: bool = False
    """Whether it is a rule that solves for the powers of its candidates."""
    in_batches: bool = False
    """Whether its function takes a list of drops' statistics."""
    needs_equivalent: bool = False
    """Whether it works on the precoder's deterministic equivalent."""
    exchanged: Callable[[int], int] | None = None
    """The numbers that a cluster sends for each user, from `power.exchanges`; None if it needs every gain."""
    cost: str | None = None
    """If its time and memory grow steeply, `module:function` that gives them from the links and the clusters."""
    beams: str | None = None
    """If it is a `Beamformer`, the estimates that it needs: `central` or `local`."""

    def lacks(self, link: str, objective: Any, precoder: Any, has_floors: bool) -> str | None:
        """The setting that it does not support, if there is one."""
        if link not in self.functions:
            return f"system.link={link}"
        if not self.serves(objective):
            return f"objective={objective.name}"
        if self.needs_equivalent and not precoder.is_built_in:
            return f"the precoder {precoder.name}"
        return "min_se" if has_floors and not self.takes_floors else None


def is_slow(method: Method | None) -> bool:
    """None stands for one of the user's own."""
    return method is not None and method.is_slow


def _both(function: str | None) -> dict[str, str | None]:
    return {"downlink": function, "uplink": function}


def _rival(name: str, description: str, function: str, serves: Callable[[Any], bool], is_slow: bool) -> Method:
    """An optimiser for the downlink with no floors."""
    return Method(name, description, {"downlink": function}, serves, False, optimises=True, is_slow=is_slow)


def _quick(name: str, description: str) -> Method:
    """A rule for pilots."""
    return Method(name, description, _both(f"cfml.pilots.rules:{name}"))


def _for_beams(name: str, description: str, function: str, beams: str, optimises: bool = True) -> Method:
    return Method(name, description, {"downlink": function}, _any, not optimises, optimises, beams=beams)


def _has_cvxpy(objective: Any) -> bool:
    return objective.second_opinion is not None


def _is_built_in(objective: Any) -> bool:
    return objective.is_built_in


def _is_sum_of_rates(objective: Any) -> bool:
    return objective.is_built_in and not objective.prices_energy


def _silent(exchanges: int) -> int:
    return 0


_POLICIES = (
    Method(
        "waterfill",
        "cfml's optimiser. It finds the optimum of any built-in objective, by iterating on its optimality conditions.",
        _both("cfml.power.waterfill:waterfill"),
        _is_built_in,
        optimises=True,
    ),
    Method("learned", "A trained neural network.", _both(None)),
    _rival(
        "mm", "The paper's Algorithm 1, minorisation–maximisation in CVXPY.", "cfml.power.mm:mm", _has_cvxpy, True
    )._replace(cost="cfml.power.mm:mm_cost"),
    _rival(
        "mm-cone",
        "The paper's Algorithm 1 with a cone constraint in place of its penalty.",
        "cfml.power.mm_cone:mm_cone",
        _has_cvxpy,
        True,
    ),
    _rival(
        "bisection",
        "The global optimum of max-min, from cone programs in CVXPY.",
        "cfml.power.bisection:bisection",
        lambda objective: objective.levels,
        True,
    ),
    _rival("wmmse", "Weighted MMSE with momentum, compiled.", "cfml.power.ascent:wmmse", _is_sum_of_rates, False),
    _rival("apg", "Accelerated projected gradient, compiled.", "cfml.power.ascent:apg", _is_sum_of_rates, False),
    Method(
        "autograd",
        "Gradient ascent through the simulator, under any bound. The default for an objective of your own.",
        _both("cfml.nn.policies.autograd:autograd"),
        takes_floors=False,
        optimises=True,
        is_slow=True,
        in_batches=True,
    ),
    Method(
        "robust",
        "It allows for error in the gains, by gradient ascent on the mean over draws of what the true gains may be.",
        _both("cfml.power.robust:robust"),
        takes_floors=False,
        optimises=True,
        needs_equivalent=True,
    ),
    Method(
        "epa",
        "The paper's equal power allocation: one coefficient for a cluster's users. On the uplink, full power.",
        {"downlink": "cfml.power.heuristics:epa", "uplink": "cfml.power.heuristics:full_power"},
        exchanged=_silent,
    ),
    Method(
        "equal-share",
        "No user takes more than an equal part of any AP's power.",
        {"downlink": "cfml.power.heuristics:equal_share"},
        exchanged=_silent,
    ),
    Method(
        "even",
        "Each AP splits its power evenly among its users.",
        {"downlink": "cfml.power.heuristics:even"},
        exchanged=_silent,
    ),
    Method(
        "fractional",
        "Radiated power in proportion to a power of the gain, by default its root; on the uplink or under a "
        "centralised precoder, inversely.",
        {"downlink": "cfml.power.heuristics:fractional", "uplink": "cfml.power.heuristics:fractional_uplink"},
        exchanged=_silent,
    ),
    Method(
        "local-rule",
        "A tuned hand-made rule on a cluster's own gains.",
        {"downlink": "cfml.power.decentralised:local_rule"},
        exchanged=_silent,
    ),
    Method(
        "exchange-rule",
        "A tuned hand-made rule after one exchange, which tells a cluster the sum of all gains to each user.",
        {"downlink": "cfml.power.decentralised:exchange_rule"},
        exchanged=lambda exchanges: 1,
    ),
    Method(
        "local-reply",
        "Each cluster optimises its own powers for the sum SE, against a guess at the other clusters.",
        {"downlink": "cfml.power.decentralised:local_reply"},
        exchanged=_silent,
    ),
    Method(
        "exchange-reply",
        "Each cluster optimises its own powers for the sum SE, after one exchange of offers and interference.",
        {"downlink": "cfml.power.decentralised:exchange_reply"},
        exchanged=lambda exchanges: 2,
    ),
    Method(
        "joint-reply",
        "As exchange-reply, but its exchange comes before the links are chosen, and serves the rule of this name too.",
        {"downlink": "cfml.power.decentralised:joint_reply"},
        exchanged=lambda exchanges: 2,
    ),
    Method(
        "waterfill-cut",
        "waterfill, stopped after power.exchanges iterations.",
        {"downlink": "cfml.power.decentralised:waterfill_cut"},
        _is_built_in,
        takes_floors=False,
        exchanged=lambda exchanges: 5 * exchanges,
    ),
    _for_beams(
        "wmmse-beams",
        "Beams for each draw from all the estimates, by weighted MMSE with each AP's limit and the errors, compiled.",
        "cfml.beams.wmmse:Wmmse",
        "central",
    )._replace(serves=lambda objective: objective.name == "sum"),
    _for_beams(
        "local-mmse",
        "Each AP's L-MMSE beams, scaled in every draw to powers that go with a power of the gain.",
        "cfml.beams.rules:LocalMmse",
        "local",
        optimises=False,
    ),
    _for_beams(
        "tuned-mmse",
        "Local MMSE beams whose weights, regularisers and powers are tuned for each drop by gradient ascent.",
        "cfml.nn.policies.local_beams:TunedMmse",
        "local",
    )._replace(is_slow=True),
    _for_beams(
        "team-mmse",
        "Local team MMSE beams (Miretti, Björnson and Gesbert), with weights and powers tuned for each drop.",
        "cfml.nn.policies.local_beams:TeamMmse",
        "local",
    )._replace(is_slow=True),
)
_RULES = (
    Method(
        "strongest",
        "The paper's Algorithm 2: each AP serves the users that it hears best, as many as its fronthaul carries.",
        _both("cfml.association.strongest:strongest"),
        exchanged=_silent,
    ),
    Method(
        "relative",
        "Each AP serves the users for whom it comes closest to their best AP, as many as its fronthaul carries.",
        _both("cfml.association.strongest:relative"),
    ),
    Method(
        "selective",
        "A cluster serves only the users of whose gain it has a fair part, and its APs prefer the weak ones.",
        _both("cfml.association.selective:selective"),
    ),
    Method(
        "small-cell",
        "Each user is served by its best AP alone.",
        _both("cfml.association.small_cell:small_cell"),
    ),
    Method(
        "best-count",
        "Each AP serves its strongest users, and the number of them is the one that does best with optimal power.",
        _both("cfml.association.best_count:best_count"),
        _is_built_in,
        judges=True,
    ),
    Method(
        "search",
        "A local search over the links, judged by optimal power.",
        _both("cfml.association.search:search"),
        _is_built_in,
        judges=True,
        needs_equivalent=True,
        optimises=True,
        is_slow=True,
    ),
    Method(
        "exhaustive",
        "The best of all associations.",
        _both("cfml.association.exhaustive:exhaustive"),
        _is_built_in,
        judges=True,
        optimises=True,
        is_slow=True,
    ),
    Method(
        "dcc",
        "Each user is served by its strongest AP, and each AP serves its strongest user on each pilot.",
        _both("cfml.association.dcc:dcc"),
    ),
    Method("learned", "A trained neural network.", _both(None)),
    Method(
        "local-rule",
        "Each cluster takes the few users that it hears best.",
        _both("cfml.association.decentralised:local_rule"),
        exchanged=_silent,
    ),
    Method(
        "exchange-rule",
        "Each cluster takes a few users, and after one exchange favours those that the other clusters hear least.",
        _both("cfml.association.decentralised:exchange_rule"),
        exchanged=lambda exchanges: 1,
    ),
    Method(
        "local-reply",
        "Each cluster sheds users while that raises the sum SE, as it guesses the other clusters to be.",
        {"downlink": "cfml.association.replying:local_reply"},
        needs_equivalent=True,
        exchanged=_silent,
    ),
    Method(
        "joint-reply",
        "Each cluster sheds users while that raises the sum SE, after one exchange of offers and interference.",
        {"downlink": "cfml.association.replying:joint_reply"},
        needs_equivalent=True,
        exchanged=lambda exchanges: 2,
    ),
)
_PILOT_RULES = (
    _quick("greedy", "From the strongest user down, each takes the least-used pilot that it hears least."),
    _quick("random", "The users are dealt out evenly, at random."),
    _quick("dcc", "Each user in turn takes the pilot that its strongest AP hears least."),
    _quick("cut", "Max-k-cut on the cosine between the users' gains, so that users who share are unlike."),
    Method(
        "priced",
        "A few cuts on what the dual variables say that each pair would lose, of which optimal power picks the best.",
        _both("cfml.pilots.priced:priced_pilots"),
        _is_built_in,
        judges=True,
        needs_equivalent=True,
    ),
    Method(
        "search",
        "A local search over moves and swaps, judged by optimal power.",
        _both("cfml.pilots.search:search_pilots"),
        _is_built_in,
        judges=True,
        needs_equivalent=True,
        optimises=True,
        is_slow=True,
    ),
    Method("learned", "Max-k-cut on a trained network's cost for each pair of users.", _both(None)),
)

POLICIES = {each.name: each for each in _POLICIES}
RULES = {each.name: each for each in _RULES}
PILOT_RULES = {each.name: each for each in _PILOT_RULES}
