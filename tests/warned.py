"""Marks for the warnings that a test expects along its way. Any other `CfmlWarning` fails the test.

A test that is about a warning checks it with `pytest.warns` instead.
"""

import pytest


def of(text):
    """Lets through the warnings in which the regular expression `text`, which has no colon, is found."""
    return pytest.mark.filterwarnings(f"ignore:(?s).*(?={text}):cfml.CfmlWarning")


of_no_positions = of("no AP positions were given")
of_unknown_bearings = of("the users' positions are unknown or hidden")
of_training_range = of("is outside the model's training range")
of_infeasible_floors = of("min_se cannot be met")
of_few_antennas = of("too few antennas to zero-force|under 2 free antennas")
of_shed_links = of("asks for more links than")
of_nulled_users = of("a user gets no signal")
of_weak_gains = of("50 dB below the noise")
of_sampling = of("has no closed form, so its statistics are sampled")
of_no_convergence = of("did not reach its tolerance|reached the tolerance on some drops")
of_the_powers_scale = of("check its scale|looks like fractions of the power limit")
of_parts_left_out = of("left out (line|the) ")
of_entries_left_out = of("is left out of")
of_few_draws = of("the statistics rest on only")
of_rivals = of("a quick rival does over")
