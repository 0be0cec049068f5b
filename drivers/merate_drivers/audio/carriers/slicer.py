"""Turns a carrier's strength into edges."""

from typing import NamedTuple

import numpy as np

from merate_drivers.audio.frames import Complexes, Frame, Reals

# The filter is as wide as leaves the carrier this far (23 dB) above the noise, so that noise makes
# no edges and a strong signal makes sharp ones. Widths are the σ of a Gaussian.
_WANTED_SNR = 200.0
_NARROWEST_HZ, _WIDEST_HZ = 8.0, 150.0
# Noise is measured beside the carrier: clear of its keying, and inside a narrow receiver's passband.
_NOISE_BAND_HZ = (40.0, 120.0)
# Noise alone peaks at about 5 dB.
_LEAST_SNR = 10.0
# The shortest marker, and the shortest pause, fill a tenth of a second.
_LEVEL_PERCENTILES = (4, 96)
# The shallowest keying, BPC's, drops to 0.32.
_SHALLOWEST = 0.6
_HYSTERESIS = 0.15
# Frames overlap by this much, so that an edge on their border is seen whole by one of them.
_OVERLAP_S = 0.03


class Edge(NamedTuple):
    into_s: float
    rising: bool


class Slice(NamedTuple):
    edges: list[Edge]
    snr: float
    """The full carrier's power over the noise in 1 Hz."""


def slice_carrier(frame: Frame, frequencies_hz: Reals, spectrum: Complexes, room_hz: float) -> Slice:
    """`room_hz` is how far the carrier's sidebands can reach before they fold over."""
    times_s = frame.start_s + np.arange(len(spectrum)) * frame.baseband_step_s
    inside = (times_s > max(-2 * _OVERLAP_S, frame.signal_s[0] + _OVERLAP_S)) & (
        times_s < min(1 + 2 * _OVERLAP_S, frame.signal_s[1] - _OVERLAP_S)
    )
    distances_hz, powers = np.abs(frequencies_hz), np.abs(spectrum).astype(float) ** 2
    beside = powers[(distances_hz > _NOISE_BAND_HZ[0]) & (distances_hz < _NOISE_BAND_HZ[1])]
    density = float(np.median(beside)) / np.log(2) * frame.duration_s
    if not density or not inside.any():
        return Slice([], 0.0)
    wanted_hz = powers[distances_hz < _NARROWEST_HZ].sum() / (_WANTED_SNR * density * np.sqrt(np.pi))
    width_hz = max(min(wanted_hz, _WIDEST_HZ, room_hz / 3), _NARROWEST_HZ)
    # A filter with no phase of its own leaves the middle of an edge where it was.
    envelope = np.abs(np.fft.ifft(spectrum * np.exp(-0.5 * (frequencies_hz / width_hz) ** 2), norm="forward"))
    envelope, times_s = envelope[inside], times_s[inside]
    low, high = np.percentile(envelope[::4], _LEVEL_PERCENTILES)
    if low > _SHALLOWEST * high or high**2 < _LEAST_SNR * density * width_hz * np.sqrt(np.pi):
        return Slice([], 0.0)
    # The percentiles hold noise and ripple. The levels proper are the middles of the two crowds.
    above = envelope > (low + high) / 2
    low, high = np.median(envelope[~above]), np.median(envelope[above])
    edges = _edges((envelope - (low + high) / 2) / (high - low), times_s)
    return Slice([edge for edge in edges if -_OVERLAP_S < edge.into_s < 1], float(high**2 / density))


def _edges(swing: Reals, times_s: Reals) -> list[Edge]:
    """Where `swing` crosses zero on its way from clearly one side to clearly the other."""
    clear = np.flatnonzero(np.abs(swing) > _HYSTERESIS)
    arrivals = clear[1:][np.diff(swing[clear] > 0)]
    crossings = np.flatnonzero(np.diff(swing > 0))
    before = crossings[np.searchsorted(crossings, arrivals) - 1]
    share = swing[before] / (swing[before] - swing[before + 1])
    edges_s = times_s[before] + share * (times_s[before + 1] - times_s[before])
    return [
        Edge(float(at_s), bool(rising)) for at_s, rising in zip(edges_s, swing[arrivals] > 0, strict=True)
    ]
