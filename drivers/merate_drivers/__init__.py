"""Instruments and stations. The names exported here are the public surface for writing a driver."""

from merate_drivers.contract import Driver, Emit, Site, SourceSettings, Timescale
from merate_drivers.errors import UserError
from merate_drivers.events import Complaint, Connected, Disconnected, Dropped, Event, Heartbeat, Minute, Tick
from merate_drivers.stations.model import Station
from merate_drivers.units import Duration, Frequency

__all__ = [
    "Complaint",
    "Connected",
    "Disconnected",
    "Driver",
    "Dropped",
    "Duration",
    "Emit",
    "Event",
    "Frequency",
    "Heartbeat",
    "Minute",
    "Site",
    "SourceSettings",
    "Station",
    "Tick",
    "Timescale",
    "UserError",
]
