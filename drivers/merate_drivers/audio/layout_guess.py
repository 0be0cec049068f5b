"""What the channels of a recording hold, when nobody has said."""

import numpy as np

from merate_drivers.audio.frames import Complexes
from merate_drivers.audio.listener import Layout
from merate_drivers.audio.pcm import Samples
from merate_drivers.audio.timebase.reference import find_pulse

SECONDS_TO_GUESS = 4
# A pulse has one sharp edge each way. A noiseless tick has a few dozen, and swings both ways.
_MOST_SWINGS = 6
# In IQ a carrier has no mirror image; in two channels of sound every line has one.
_MIRROR_REJECTION = 10.0
# A carrier this near to 0 Hz overlaps its mirror, and is told from a card's offset by its strength.
_AT_ZERO_HZ = 3.0
_CARRIER_SHARE = 0.02
# A channel this much weaker than another is an unused input.
_UNUSED = 1e-3


def guess_layout(samples: Samples, rate_hz: int) -> Layout:
    """From a recording's first seconds."""
    channels = list(range(samples.shape[1]))
    if len(channels) == 1 or len(samples) < rate_hz:
        return Layout()
    reference = next((one for one in reversed(channels) if _is_pulse(samples[:, one], rate_hz)), None)
    left = [one for one in channels if one != reference]
    if left[1:2] == [left[0] + 1] and _is_iq(samples[:, left[0]] + 1j * samples[:, left[1]], rate_hz):
        return Layout(left[0], True, reference)
    powers = samples.var(axis=0, dtype=float)
    return Layout(next(one for one in left if powers[one] >= _UNUSED * powers[left].max()), False, reference)


def _is_pulse(values: Samples, rate_hz: int) -> bool:
    starts = range(0, len(values) - rate_hz + 1, rate_hz // 3)
    for first in starts:
        second = values[first : first + rate_hz]
        swing = second - np.median(second)
        large = np.abs(swing) > np.abs(swing).max() / 2
        if np.count_nonzero(np.diff(large)) > _MOST_SWINGS:
            return False
    found = [(first + at) for first in starts if (at := find_pulse(values[first : first + rate_hz], rate_hz))]
    phases = np.exp(2j * np.pi * np.array(found) / rate_hz)
    return len(found) > len(starts) / 2 and abs(phases.mean()) > 0.7


def _is_iq(values: Complexes, rate_hz: int) -> bool:
    power = np.abs(np.fft.fft(values, norm="forward")).astype(float) ** 2
    at_zero = np.abs(np.fft.fftfreq(len(power), 1 / rate_hz)) < _AT_ZERO_HZ
    if power[at_zero].sum() > _CARRIER_SHARE * power.sum():
        return True
    top = int((power * ~at_zero).argmax())
    return bool(power[top] > _MIRROR_REJECTION * (power[-top] + 3 * power.mean()))
