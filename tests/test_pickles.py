"""What each release pickled still loads, and gives what it gave."""

import importlib
import lzma
import pickle

import numpy as np
import pytest

import cfml
from eval.tools.record_pickles import numbers
from tests import warned
from tests.helpers import FIXTURES

RECORDS = {
    number: pickle.loads(lzma.decompress((FIXTURES / f"pickles-{number}.xz").read_bytes())) for number in (1, 2, 3)
}


@pytest.mark.parametrize("release", RECORDS)
def test_every_public_class_is_found_at_its_old_path(release):
    for module, name in RECORDS[release][0]:
        assert getattr(importlib.import_module(module), name) in (
            getattr(cfml, name, None),
            getattr(cfml.nn, name, None),
        )


@warned.of_no_positions
@pytest.mark.parametrize("release, name", [(1, "Config"), (2, "Config"), *((3, name) for name in RECORDS[3][1])])
def test_a_pickled_object_works(release, name):
    """The first two releases' other objects have other attributes, and did not load in the third either."""
    expected, content = RECORDS[release][1][name]
    found = numbers(name, pickle.loads(content))
    assert found.ravel() == pytest.approx(np.ravel(expected), rel=1e-3 if release > 1 else 0.05)
