"""Finds a keyed carrier in the spectrum, wherever the receiver is tuned."""

from collections.abc import Sequence

import numpy as np

from merate_drivers.audio.frames import MARGIN_S, Frame, Reals

# Below this, sound holds hum and the card's offset, and a note is too slow to show an edge.
_LOWEST_NOTE_HZ = 130
_MOST_LINES = 8
# Keying spreads a carrier about this far.
_LINE_WIDTH_HZ = 20
# A drifting receiver moves less than this in a second.
_WANDER_HZ = 5
_ENVELOPE_POINTS = 128


def find_note(frames: Sequence[Frame]) -> int:
    """The bin of the line whose strength best repeats each second. A steady whistle may be far louder."""
    first = frames[0]
    power = np.sum([np.abs(frame.spectrum) ** 2 for frame in frames], axis=0)
    if not first.is_iq:
        power[: round(_LOWEST_NOTE_HZ * first.duration_s)] = 0
    width = round(_LINE_WIDTH_HZ * first.duration_s)
    lines = []
    for _ in range(_MOST_LINES):
        index = int(power.argmax())
        lines.append(first.signed(index))
        power.put(index + np.arange(-width, width + 1), 0, mode="wrap")
    return max(lines, key=lambda line: _repetition(frames, line))


def follow_note(frame: Frame, line: int) -> int:
    near = line + np.arange(-(reach := round(_WANDER_HZ * frame.duration_s)), reach + 1)
    return int(near[np.abs(frame.bins(near)).argmax()])


def _repetition(frames: Sequence[Frame], line: int) -> float:
    envelopes = np.array([_envelope(frame, line) for frame in frames])
    envelopes -= envelopes.mean(axis=1, keepdims=True)
    return float(np.sum(envelopes[1:] * envelopes[:-1]))


def _envelope(frame: Frame, line: int) -> Reals:
    offsets = np.arange(_ENVELOPE_POINTS) - _ENVELOPE_POINTS // 2
    taper = np.exp(-2 * (offsets / (_LINE_WIDTH_HZ * frame.duration_s)) ** 2)
    times_s = np.arange(_ENVELOPE_POINTS) / _ENVELOPE_POINTS * frame.duration_s - MARGIN_S
    envelope: Reals = np.abs(np.fft.ifft(frame.bins(line + offsets) * taper))[(times_s >= 0) & (times_s < 1)]
    # The end of a recording is no keying.
    return envelope * (frame.signal_s[0] <= 0 and frame.signal_s[1] >= 1)
