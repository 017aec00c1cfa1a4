"""What a cluster takes the other clusters to do, in the two numbers for each user that `best_reply` needs.

`eval/tools/rivals.py` tunes the constants on the paper's system. Gains count against a cluster's own `_far_gain`, so
that the constants carry over to other SNRs.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from cfml.power.replying import Message
from cfml.support.arrays import NEAR_ZERO, Bools, Floats
from cfml.system.clusters import membership_of
from cfml.system.radio_network import RadioNetwork

_FAR_RANK = 9
"""The gain to an AP's ninth user varies little from AP to AP, where those to its first few vary a lot."""
_LEAST_NEARNESS = 0.05
"""Of the far gain. That a cluster cannot hear a user says little of what the others do."""


class Guess(NamedTuple):
    """Of what all other clusters bring a user: a multiple of the far gain, times a power of its own gain over that."""

    offer_db: float
    offer_exponent: float
    interference_db: float
    interference_exponent: float
    size_exponent: float
    """The offer grows with this power of the cluster's APs, since the others are as large."""


class Forecast(NamedTuple):
    """Of what a cluster will bring each user, before it has chosen its links."""

    threshold_db: float
    """Over the far gain, where a user is as likely to be served as not."""
    steepness: float
    """Of the odds of that, against the gain."""
    offer_db: float
    """Over the estimate's variance, for each antenna of an AP."""
    crowding_exponent: float
    """The offer falls with this power of the users that an AP expects."""
    interference_db: float
    nulling_exponent: float
    """The known part of a channel interferes by this power of the chance that its user is not served."""


GUESSES = {"several": Guess(21.4, 0.0, 4.0, 0.0, 0.525), "lone": Guess(20.9, -0.075, 9.5, -0.15, 0.0)}
FORECASTS = {"several": Forecast(1.0, 1.0, -0.5, 0.5, 2.0, 1.2), "lone": Forecast(5.5, 1.6, 0.5, 0.5, 0.5, 0.6)}


def kind_of(aps: Bools) -> str:
    """A cluster's key to the tables of constants."""
    return "lone" if aps.sum() == 1 else "several"


def guessed(network: RadioNetwork) -> list[Message]:
    """What each cluster expects of the others with no exchange, from its own gains and the number of APs."""
    return [
        _guess(network.gains[aps], 1 - aps.mean(), GUESSES[kind_of(aps)]) for aps in membership_of(network.drop.cluster)
    ]


def forecasts(network: RadioNetwork) -> list[Message]:
    """What each cluster sends if one exchange must serve the links too. It depends on its own gains alone."""
    array_gain = network.system.ap_antennas / network.system.streams
    return [
        _forecast(*network.variances(aps), array_gain, FORECASTS[kind_of(aps)])
        for aps in membership_of(network.drop.cluster)
    ]


def exchange(sent: Sequence[Message]) -> list[Message]:
    """What each cluster hears: the sums of all messages, less its own."""
    messages = np.array(sent)
    return [Message(*others) for others in np.maximum(messages.sum(axis=0) - messages, 0)]


def _guess(gains: Floats, other_aps: float, guess: Guess) -> Message:
    """`other_aps` is their share of all APs."""
    far = _far_gain(gains)
    nearness = gains.mean(axis=0) / far + _LEAST_NEARNESS
    offer = _ratio(guess.offer_db) * nearness**guess.offer_exponent * len(gains) ** guess.size_exponent
    interference = _ratio(guess.interference_db) * nearness**guess.interference_exponent
    return Message(other_aps * far * offer, other_aps * far * interference)


def _forecast(known: Floats, error: Floats, array_gain: float, forecast: Forecast) -> Message:
    gains = known + error
    odds = (gains.mean(axis=0) / _far_gain(gains) / _ratio(forecast.threshold_db)) ** forecast.steepness
    chance, estimated = odds / (1 + odds), known.sum(axis=0)
    crowding = (1 + chance.sum() / len(gains)) ** forecast.crowding_exponent
    offer = _ratio(forecast.offer_db) * array_gain * estimated * chance / crowding
    interference = error.sum(axis=0) + estimated * (1 - chance) ** forecast.nulling_exponent
    return Message(offer, _ratio(forecast.interference_db) * interference)


def _far_gain(gains: Floats) -> float:
    """The mean gain of these APs to their users of `_FAR_RANK`; or to their last, if they hear fewer."""
    ranks = np.clip(np.count_nonzero(gains, axis=1), 1, _FAR_RANK)
    return np.sort(gains, axis=1)[np.arange(len(gains)), -ranks].mean() + NEAR_ZERO


def _ratio(decibels: float) -> float:
    return 10 ** (decibels / 10)
