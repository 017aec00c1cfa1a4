"""The settings under `generate.`."""

from pydantic import PositiveInt

from cfml.config.section import Section


class Generation(Section):
    drops: PositiveInt = 10_000
    """The number of samples in a dataset."""
