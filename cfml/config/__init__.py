"""Every setting, with its unit and default."""

from cfml.config.loading import (
    ConfigSource,
    OwnSource,
    Settings,
    as_config,
    differences,
    load_config,
    read_settings,
    with_own,
)
from cfml.config.root import Config
from cfml.config.system import System

__all__ = [
    "Config", "ConfigSource", "OwnSource", "Settings", "System", "as_config", "differences", "load_config",
    "read_settings", "with_own",
]  # fmt: skip
