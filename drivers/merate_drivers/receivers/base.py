"""What the receivers' drivers share."""

from typing import Annotated, TypeVar

from msgspec import Meta

from merate_drivers.contract import Timescale
from merate_drivers.stations.model import Station
from merate_drivers.transports.stream import PortSettings, StreamDriver

Dtr = Annotated[bool, Meta(description="Hold DTR high. A module can be powered between DTR and RTS.")]
Rts = Annotated[bool, Meta(description="Hold RTS high.")]


class ReceiverSettings(PortSettings, kw_only=True, frozen=True):
    station: Annotated[str, Meta(min_length=1, description="The station that the receiver hears.")]


ReceiverSettingsT = TypeVar("ReceiverSettingsT", bound=ReceiverSettings)


class ReceiverDriver(StreamDriver[ReceiverSettingsT]):
    @property
    def timescale(self) -> Timescale:
        return "host"

    @property
    def heard(self) -> Station:
        return self.station(self.settings.station)
