"""Finds a keyed carrier in the spectrum, wherever the receiver is tuned."""

from collections.abc import Sequence

import numpy as np

from merate_drivers.audio.frames import LINE_WIDTH_HZ, MARGIN_S, Frame, Reals, strongest_lines
from merate_drivers.audio.timebase.base import WORST_RATE_ERROR
from merate_drivers.stations.model import Station

# Below this, sound holds hum and the card's offset, and a note is too slow to show an edge.
_LOWEST_NOTE_HZ = 130
# Above this, a line is no receiver's note but some station's own carrier.
_HIGHEST_NOTE_HZ = 24_000
# A card's filter passes up to this share of its sample rate.
_CARD_BAND = 0.45
_MOST_LINES = 8
_ENVELOPE_POINTS = 128
# From one second to the next, noise correlates by a third of this.
_KEYED_CORRELATION = 0.3


def direct_carrier_hz(station: Station, rate_hz: int, *, is_iq: bool) -> float | None:
    """Its frequency, if the samples come so fast that a card could hear it straight from an antenna."""
    frequency_hz = station.frequency_hz
    return frequency_hz if frequency_hz and not is_iq and frequency_hz < _CARD_BAND * rate_hz else None


def find_note(frames: Sequence[Frame], direct_hz: float | None, *, may_be_note: bool) -> int:
    """The bin of the line whose strength best repeats each second. A steady whistle may be far louder."""
    first = frames[0]
    if direct_hz:
        own = frames[-1].peak_near(round(direct_hz * first.duration_s), WORST_RATE_ERROR * direct_hz)
        repeated, whole = _repetition(frames, own)
        if repeated > _KEYED_CORRELATION * whole or not may_be_note:
            return own
    power = np.sum([np.abs(frame.spectrum) ** 2 for frame in frames], axis=0)
    if not first.is_iq:
        power[: round(_LOWEST_NOTE_HZ * first.duration_s)] = 0
        power[round(_HIGHEST_NOTE_HZ * first.duration_s) :] = 0
    return max(strongest_lines(first, power, _MOST_LINES), key=lambda line: _repetition(frames, line))


def _repetition(frames: Sequence[Frame], line: int) -> tuple[float, float]:
    """The energy of the envelope's swing that each second shares with the next, and all of it."""
    envelopes = np.array([_envelope(frame, line) for frame in frames])
    envelopes -= envelopes.mean(axis=1, keepdims=True)
    return float(np.sum(envelopes[1:] * envelopes[:-1])), float(np.sum(envelopes[1:] ** 2))


def _envelope(frame: Frame, line: int) -> Reals:
    offsets = np.arange(_ENVELOPE_POINTS) - _ENVELOPE_POINTS // 2
    taper = np.exp(-2 * (offsets / (LINE_WIDTH_HZ * frame.duration_s)) ** 2)
    times_s = np.arange(_ENVELOPE_POINTS) / _ENVELOPE_POINTS * frame.duration_s - MARGIN_S
    envelope: Reals = np.abs(np.fft.ifft(frame.bins(line + offsets) * taper))[(times_s >= 0) & (times_s < 1)]
    # The end of a recording is no keying.
    return envelope * (frame.signal_s[0] <= 0 and frame.signal_s[1] >= 1)
