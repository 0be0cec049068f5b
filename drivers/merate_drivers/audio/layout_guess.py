"""What the channels of a recording hold, when nobody has said."""

import numpy as np

from merate_drivers.audio.frames import LINE_WIDTH_HZ, Complexes
from merate_drivers.audio.listener import Layout
from merate_drivers.audio.pcm import Samples
from merate_drivers.audio.timebase.reference import find_pulse

SECONDS_TO_GUESS = 4
# In IQ a carrier has no mirror image; in two channels of sound every line has one.
_MIRROR_REJECTION = 10.0
# A carrier this near to 0 Hz overlaps its mirror, and is told from a card's offset by its strength.
_AT_ZERO_HZ = 3.0
_CARRIER_SHARE = 0.02
# A channel this much weaker than another is an unused input.
_UNUSED = 1e-3


def guess_layout(samples: Samples, rate_hz: int, *, is_keyed: bool) -> Layout:
    """From a recording's first seconds."""
    channels = list(range(samples.shape[1]))
    if len(channels) == 1 or len(samples) < rate_hz:
        return Layout()
    pulsed = [one for one in channels if _is_pulse(samples[:, one], rate_hz)]
    # Tuned to 0 Hz, a keyed carrier makes pulses in I or Q.
    if is_keyed and (0 in pulsed or _is_slow(samples[:, 0], rate_hz)):
        pulsed = [one for one in pulsed if one > 1]
    reference = pulsed[-1] if pulsed else None
    left = [one for one in channels if one != reference]
    if left[1:2] == [left[0] + 1] and _is_iq(samples[:, left[0]] + 1j * samples[:, left[1]], rate_hz):
        return Layout(left[0], True, reference)
    powers = samples.var(axis=0, dtype=float)
    return Layout(next(one for one in left if powers[one] >= _UNUSED * powers[left].max()), False, reference)


def _is_pulse(values: Samples, rate_hz: int) -> bool:
    starts = range(0, len(values) - rate_hz + 1, rate_hz // 3)
    found = [(first + at) for first in starts if (at := find_pulse(values[first : first + rate_hz], rate_hz))]
    phases = np.exp(2j * np.pi * np.array(found) / rate_hz)
    return len(found) > len(starts) / 2 and abs(phases.mean()) > 0.7


def _is_slow(values: Samples, rate_hz: int) -> bool:
    """Whether most of it is below any sound, as a keyed carrier is at 0 Hz."""
    power = np.abs(np.fft.rfft(values, norm="forward")[1:]).astype(float) ** 2
    return bool(2 * power[: LINE_WIDTH_HZ * len(values) // rate_hz].sum() > power.sum())


def _is_iq(values: Complexes, rate_hz: int) -> bool:
    power = np.abs(np.fft.fft(values, norm="forward")).astype(float) ** 2
    at_zero = np.abs(np.fft.fftfreq(len(power), 1 / rate_hz)) < _AT_ZERO_HZ
    if power[at_zero].sum() > _CARRIER_SHARE * power.sum():
        return True
    top = int((power * ~at_zero).argmax())
    return bool(power[top] > _MIRROR_REJECTION * (power[-top] + 3 * power.mean()))
