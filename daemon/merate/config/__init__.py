"""The configuration file: its keys, their checks, and what the other parts are given."""

from merate.config.load import Config, config_from_text, find_config, load_config

__all__ = ["Config", "config_from_text", "find_config", "load_config"]
