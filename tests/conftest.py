import gc
import os

import pytest
from hypothesis import settings

import cfml

for variable in ("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS"):
    os.environ.setdefault(variable, "1")

settings.register_profile("seeded", derandomize=True, deadline=None, max_examples=50, database=None)
settings.load_profile("seeded")


def pytest_collection_finish():
    """Searching the imported libraries' objects for garbage, again and again, would take a tenth of the time."""
    gc.freeze()
    gc.set_threshold(50_000)


@pytest.fixture(autouse=True)
def seeded_weights():
    """So that no test depends on those that ran before it."""
    import torch

    torch.manual_seed(0)


@pytest.fixture(scope="session")
def dataset(tmp_path_factory):
    return cfml.generate(tmp_path_factory.mktemp("data") / "paper", {"generate.verify": 0}, drops=400)
