"""Every setting, with its unit and default."""

from cfml.config.loading import ConfigSource, load_config
from cfml.config.root import Config
from cfml.config.system import System

__all__ = ["Config", "ConfigSource", "System", "load_config"]
