"""The keys that say which channel holds what. Files and live streams share them."""

from typing import Annotated

from msgspec import Meta

from merate_drivers.audio.listener import Layout
from merate_drivers.audio.pcm import MOST_CHANNELS
from merate_drivers.contract import SourceSettings

Channel = Annotated[int, Meta(ge=1, le=MOST_CHANNELS)]


class ChannelSettings(SourceSettings, kw_only=True, frozen=True):
    channel: Annotated[
        Channel | None,
        Meta(description="The channel with the receiver's signal: 1 is left, and the default."),
    ] = None
    iq: Annotated[bool | None, Meta(description="Whether that channel and the next are I and Q.")] = None
    reference: Annotated[
        Channel | None, Meta(description="The channel with the site clock's pulse: 2 is right.")
    ] = None

    def __post_init__(self) -> None:
        signal, is_iq, reference = self.layout
        if reference in (signal, signal + is_iq):
            raise ValueError(
                f"channel {self.reference} cannot hold both the signal and the `reference` pulse"
            )

    @property
    def layout(self) -> Layout:
        """A signal that is not placed takes the first channel that the pulse leaves free."""
        signal = self.channel - 1 if self.channel else int(self.reference == 1)
        return Layout(signal, bool(self.iq), self.reference - 1 if self.reference else None)
