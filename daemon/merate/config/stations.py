"""A station from the catalogue's defaults and the keys that override them."""

from collections.abc import Collection, Iterator

from merate.config.schema import StationSection
from merate.names import name_fault, name_key, nearest, quoted
from merate_drivers.errors import ConfigError
from merate_drivers.stations import catalogue
from merate_drivers.stations.model import Position, Station


def checked_name(name: str, where: str) -> str:
    name = " ".join(name.split()) if name.replace("\u00a0", " ").isprintable() else name
    if fault := name_fault(name):
        raise ConfigError(f"{where}: the name {quoted(name)} {fault}")
    return name


def _catalogue_names() -> list[str]:
    return [name for entry in catalogue.transmitters() for name in (entry.name, *entry.aliases)]


def usual_spelling(name: str) -> str:
    """ "dcf77" is published as DCF77. A name that the catalogue lacks stays as it is written."""
    key = name_key(name)
    return next((known for known in _catalogue_names() if name_key(known) == key), name)


def known_station(written: str, names: Collection[str], where: str) -> str:
    for name in names:
        if name_key(name) == name_key(written):
            return name
    guess = nearest(written, names)
    cure = f"did you mean {guess!r}?" if guess else "add it under [stations]"
    raise ConfigError(f"{where}: there is no station {quoted(written)}; {cure}")


def position_of(latitude: float | None, longitude: float | None) -> Position | None:
    return None if latitude is None or longitude is None else Position(latitude, longitude)


def build_station(name: str, keys: StationSection, site: Position | None) -> Station:
    transmitter = catalogue.find(usual_spelling(keys.transmitter or name), keys.frequency)
    if keys.transmitter is not None and transmitter is None:
        guess = nearest(keys.transmitter, _catalogue_names())
        raise ConfigError(
            f"[stations.{name}] transmitter: {quoted(keys.transmitter)} is not in the catalogue; "
            + (f"did you mean {guess!r}?" if guess else "`merate stations` lists it")
        )
    position = position_of(keys.latitude, keys.longitude) or (transmitter.position if transmitter else None)
    frequency_hz = keys.frequency or (transmitter.frequencies_hz[0] if transmitter else None)
    tau_s = float((keys.receiver_delay or 0.0) if keys.tau is None else keys.tau)
    if keys.tau is None and site and position and frequency_hz:
        from merate_drivers.stations.propagation import default_delay_s  # geodesy is slow to import

        tau_s += default_delay_s(site, position, frequency_hz)
    usual_emission_s = transmitter.emission_offset_s if transmitter else 0.0
    return Station(
        name,
        transmitter,
        position,
        None if frequency_hz is None else float(frequency_hz),
        tau_s,
        float(usual_emission_s if keys.emission_offset is None else keys.emission_offset),
    )


def station_warnings(station: Station, keys: StationSection, site: Position | None) -> Iterator[str]:
    where = f"[stations.{station.name}]"
    if keys.tau is not None and keys.receiver_delay is not None:
        yield f"{where} receiver_delay is not used, because tau is the whole delay; remove one of them"
    if keys.tau is None and not (site and station.position and station.frequency_hz):
        lacking = "latitude and longitude under [site]"
        if not (station.position and station.frequency_hz):
            lacking = "its transmitter" + ("" if site else f" and {lacking}")
        yield f"{where} has no predicted delay, so its path counts as zero; give tau, or {lacking}"
    guess = None if station.position else nearest(station.name, _catalogue_names())
    if guess:
        yield (
            f"{where} is not in the catalogue, so it counts as plain 1 Hz ticks; "
            f'if it is {guess}, add transmitter = "{guess}"'
        )
