"""Every setting, with its unit and default."""

from cfml.config.loading import ConfigSource, Settings, differences, load_config, read_settings
from cfml.config.root import Config
from cfml.config.system import System

__all__ = ["Config", "ConfigSource", "Settings", "System", "differences", "load_config", "read_settings"]
