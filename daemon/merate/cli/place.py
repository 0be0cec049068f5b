"""The site and its stations, for the commands that work with a configuration or without one."""

import math
from pathlib import Path

import click

from merate.cli.terminal import CommandT, config_option
from merate.config import Config, load_config
from merate.config.load import SEARCHED_PATHS
from merate.config.stations import usual_spelling
from merate.names import nearest, quoted
from merate_drivers.errors import UserError
from merate_drivers.stations import catalogue
from merate_drivers.stations.model import Position, Transmitter

HOW_TO_GIVE_IT = "give --latitude and --longitude, or a configuration that has them under [site]"


def place_options(function: CommandT) -> CommandT:
    """Passes `config_path`, `latitude` and `longitude`, which `find_place` takes."""
    for name, limit, positive in (("--longitude", 180, "east"), ("--latitude", 90, "north")):
        function = click.option(
            name,
            type=click.FloatRange(-limit, limit),
            metavar="DEGREES",
            help=f"The site's, {positive} positive.",
        )(function)
    return config_option(function)


def find_place(
    config_path: Path | None, latitude: float | None, longitude: float | None
) -> tuple[Position | None, Config | None]:
    """The flags win over the configuration. With flags, one is read only if it is named."""
    if latitude is None and longitude is None:
        path = config_path or next((path for path in SEARCHED_PATHS if path.exists()), None)
        config = load_config(path) if path else None
        return config.site.position if config else None, config
    if latitude is None or longitude is None or math.isnan(latitude + longitude):
        raise UserError("give both --latitude and --longitude, in degrees")
    return Position(latitude, longitude), load_config(config_path) if config_path else None


def known_transmitter(name: str, frequency_hz: float | None = None) -> Transmitter:
    if transmitter := catalogue.find(usual_spelling(name), frequency_hz):
        return transmitter
    guess = nearest(name, (entry.name for entry in catalogue.transmitters()))
    cure = f"did you mean {guess}?" if guess else "`merate stations` lists those that are"
    raise UserError(f"{quoted(name)} is not in the catalogue; {cure}")
