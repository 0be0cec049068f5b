"""Adds up the ticks along a track, and decides whether they are the station's."""

import math
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from merate_drivers.audio.frames import Complexes, Reals, refine_peak
from merate_drivers.audio.timebase.base import WORST_RATE_ERROR
from merate_drivers.audio.tones.bursts import ECHO_REACH_S, BurstFitter, Fit
from merate_drivers.audio.tones.history import HISTORY_S, QUIET_AFTER_S, Pieces, Track

_FEWEST_SECONDS = 3
# Integration aims at this signal-to-noise ratio, which places an envelope to a twentieth of a half-cycle.
_AMPLE_SNR = 1000.0
# Further from the middle of its piece, a burst may lean on a neighbour that is out of the fit's reach.
_CENTRED_S = 2.5e-3
# A second this much noisier than usual has a crash, speech or a minute tone in it, and counts for less.
_NOISY_SECOND = 4.0
# No receiver is cleaner than this. It keeps a made-up signal from dividing by zero.
_LEAST_NOISE = 1e-6
# A tick stands this far above the sound before and after it, which a steady or long tone does not.
_CONTRAST = 15.0
# Its bursts explain this many times more than they leave, which for a click or another tone they do not.
_PURITY = 2.0
_WORST_MISFIT = 0.25
# Arrivals that cancel leave only a blip at each end, which bursts of any tone can imitate.
_LEAST_UNCANCELLED = 0.25
# Without its two loudest seconds, a series of ticks keeps this much of its energy.
_LEAST_SPREAD = 0.1
# An arrival weaker than this, beside the strongest, may be a filter's ringing.
_FAINTEST_ARRIVAL = 0.2
# An envelope's time is known to this, over the root of its signal-to-noise ratio, in 3 kHz of sound.
_ENVELOPE_ERROR_S = 0.8e-3
_ENVELOPE_WANDER_S = 1.2e-3
# A drift in phase that the envelope does not share is a sideband receiver's mistuning, or fading.
_DRIFT_SIGMAS = 5.0
_DRIFT_SLACK = 5e-6
# A crystal's rate changes by less than this in a minute. More is the work of fading or of a neighbour.
_FASTEST_CHANGE = 10e-6
# Phases that are all alike give 1, and a sideband receiver's give 0.
STEADY_PHASE = 0.6
# Below this, counting the noise's own 1, squaring a tick loses more than it gains.
_SQUARABLE_SNR = 5.0


class Measurement(NamedTuple):
    """The first arrival, over a span of seconds."""

    pieces: Pieces
    track: Track
    """Through its envelope, corrected by this measurement."""
    seen_drift: float
    """By these seconds alone, even if it was not believed."""
    envelopes_s: Reals
    """Where that track passes through each piece."""
    amplitudes: Complexes
    """In each piece, with the phase counted from the track."""
    noises: Reals
    amplitude: complex
    """The usual one, of either sign."""
    snr: float
    """Energy over noise density, of all the seconds together."""
    envelope_snr: float
    """What a lone tick would need to have its envelope timed as well."""
    is_alone: bool
    """Whether no other burst overlaps it."""
    is_coherent: bool
    """Whether the phase drifts as the envelope does."""
    has_echo: bool
    matched: Complexes
    """Each piece's spectrum with the other bursts removed, times the template's conjugate."""

    @property
    def span_s(self) -> int:
        return int(self.pieces.numbers[-1] - self.pieces.numbers[0]) + 1

    @property
    def ample_span_s(self) -> int:
        """The span over which ticks of this strength should be added up."""
        return math.ceil(min(self.span_s * _AMPLE_SNR / self.envelope_snr, HISTORY_S))

    @property
    def is_centred(self) -> bool:
        return bool(abs(self.envelopes_s.mean()) < _CENTRED_S)


def envelope_error_s(snr: float) -> float:
    return _ENVELOPE_ERROR_S / float(np.sqrt(snr))


def envelope_times_s(fitter: BurstFitter, matched: Complexes, near_s: Reals) -> Reals:
    """The peak of each row's envelope near the time given for it."""
    near = np.abs(fitter.lags_s - near_s[:, None]) < _ENVELOPE_WANDER_S
    starts_s = fitter.lags_s[(np.abs(np.fft.ifft(matched)) * near).argmax(axis=1)]
    return refine_peak(matched, fitter.turns, starts_s, within_s=0.5 / fitter.rate_hz)


def measure(
    fitter: BurstFitter, shape: int, pieces: Pieces, track: Track, *, is_drift_known: bool
) -> Measurement | None:
    if len(pieces.numbers) < _FEWEST_SECONDS:
        return None
    on_track = pieces.spectra @ fitter.templates[shape].conj()
    least_noise = _LEAST_NOISE * float(np.mean(np.abs(on_track) ** 2))
    if not least_noise:
        return None
    noises = _noises(fitter, shape, pieces.spectra, least_noise)
    weights = 1 / noises / (1 / noises).sum()
    noise = float(weights**2 @ noises)
    ages_s = pieces.numbers - weights @ pieces.numbers
    for _ in range(2):
        beat_hz = _beat_hz(on_track * weights, pieces.numbers)
        shares = weights * np.exp(-2j * np.pi * beat_hz * ages_s)
        total = shares @ pieces.spectra
        fit = fitter.explain(total, noise)
        arrivals = _arrivals(fit, shape)
        if arrivals or not fit.bursts:
            break
        # It was a neighbour's ticks that were added up. Beside its carrier, ours may change sign and cancel.
        on_track = _beneath(fitter, shape, fit, pieces.spectra)
    if not arrivals or not _is_a_tick(fitter, fit, arrivals, total, noise):
        return None

    first = arrivals[0]
    amplitudes = pieces.spectra @ fit.duals.T
    own, rests = amplitudes[:, first], pieces.spectra - amplitudes @ fit.waves
    if len(fit.bursts) > 1:
        noises = _noises(fitter, shape, rests, least_noise)
        noise = float(weights**2 @ noises)
    time_s, snr = fit.bursts[first].time_s, float(fit.own_energies()[first]) / noise
    lone_snr = abs(fit.amplitudes[first]) ** 2 / noise
    noises = noises * lone_snr / snr
    if np.sort(np.abs(own) ** 2 / noises)[:-2].sum() < _LEAST_SPREAD * snr:
        return None
    is_alone = sum(fitter.overlap(fit.bursts[first], burst) for burst in fit.bursts) == 1
    envelope_snr = snr if is_alone else min(snr, lone_snr * fitter.clearness(fit, first))
    matched = (rests + own[:, None] * fit.waves[first]) * fitter.templates[shape].conj()

    tone_hz = fitter.shapes[shape].tone_hz
    is_clear = bool(weights @ (np.abs(own) ** 2 / noises) >= _SQUARABLE_SNR)
    envelope_drift, error = _envelope_drift(fitter, matched * shares[:, None], weights, ages_s, time_s)
    if is_clear:
        # Squares lose the signs that fading gives. The envelope settles the half-turn that they leave open.
        beat_hz = _beat_hz(own**2 * weights, pieces.numbers) / 2
        beat_hz += round(2 * (-envelope_drift * tone_hz - beat_hz)) / 2
    slack = _DRIFT_SIGMAS * error * envelope_error_s(envelope_snr) + _DRIFT_SLACK
    is_coherent = abs(-beat_hz / tone_hz - envelope_drift) < slack
    drift = seen_drift = -beat_hz / tone_hz if is_coherent else envelope_drift
    if is_drift_known and abs(drift) > _FASTEST_CHANGE:
        drift, is_coherent = (
            0.0,
            is_clear and abs(weights @ own**2) > STEADY_PHASE * weights @ np.abs(own) ** 2,
        )
    if abs(track.drift + drift) > WORST_RATE_ERROR:
        return None
    envelopes_s = time_s + drift * ages_s
    own = own * np.exp(2j * np.pi * tone_hz * drift * ages_s)
    amplitude = np.sqrt(weights @ own**2) if is_clear and is_coherent else fit.amplitudes[first]
    position_s = float(track.at(pieces.numbers[-1]) + envelopes_s[-1])
    return Measurement(
        pieces=pieces,
        track=Track(int(pieces.numbers[-1]), position_s, track.drift + drift),
        seen_drift=track.drift + seen_drift,
        envelopes_s=envelopes_s,
        amplitudes=own,
        noises=noises,
        amplitude=complex(amplitude),
        snr=snr,
        envelope_snr=envelope_snr,
        is_alone=is_alone,
        is_coherent=is_coherent,
        has_echo=len(arrivals) > 1,
        matched=matched,
    )


def _beneath(fitter: BurstFitter, shape: int, fit: Fit, spectra: Complexes) -> Complexes:
    """The station's amplitude in each piece, where most of it is left once the fitted bursts are removed."""
    rests = spectra - spectra @ fit.duals.T @ fit.waves
    outputs = fitter.correlate(rests, fitter.templates[shape])[:, np.abs(fitter.lags_s) < ECHO_REACH_S]
    return outputs[:, np.sum(np.abs(outputs) ** 2, axis=0).argmax()]


def _noises(fitter: BurstFitter, shape: int, spectra: Complexes, least: float) -> Reals:
    """In each piece, just before and after the tick. Medians, so that a neighbour is not taken for noise."""
    length_s, lags_s = fitter.shapes[shape].length_s, fitter.lags_s
    quiet = (np.abs(lags_s) >= length_s) & (lags_s >= -2 * length_s) & (lags_s <= QUIET_AFTER_S)
    powers = np.abs(fitter.correlate(spectra, fitter.templates[shape])[:, quiet]) ** 2
    noises = np.partition(powers, powers.shape[1] // 2)[:, powers.shape[1] // 2] / np.log(2)
    usual = max(np.sort(noises)[len(noises) // 2], least)
    return np.asarray(np.where(noises > _NOISY_SECOND * usual, noises, usual))


def _beat_hz(values: Complexes, numbers: NDArray[np.int64]) -> float:
    """How fast the phase turns from second to second."""
    seconds = numbers - numbers[0]
    series = np.zeros(1 << int(8 * seconds[-1]).bit_length(), complex)
    series[seconds] = values
    sizes = np.abs(np.fft.fft(series))
    top = int(sizes.argmax())
    before, at, after = sizes.take([top - 1, top, top + 1], mode="wrap")
    between = 0.5 * (before - after) / min(before - 2 * at + after, -1e-300)
    return float(((top + between) / len(series) + 0.5) % 1 - 0.5)


def _arrivals(fit: Fit, shape: int) -> list[int]:
    """The station's bursts, the earliest first."""
    sizes = {
        index: abs(fit.amplitudes[index])
        for index, burst in enumerate(fit.bursts)
        if burst.shape == shape and abs(burst.time_s) < ECHO_REACH_S
    }
    clear = [index for index, size in sizes.items() if size >= _FAINTEST_ARRIVAL * max(sizes.values())]
    return sorted(clear, key=lambda index: fit.bursts[index].time_s)


def _is_a_tick(fitter: BurstFitter, fit: Fit, arrivals: list[int], total: Complexes, noise: float) -> bool:
    (shape, first_s), last_s = fit.bursts[arrivals[0]], fit.bursts[arrivals[-1]].time_s
    length_s, lags_s = fitter.shapes[shape].length_s, fitter.lags_s
    during = (lags_s > first_s - 2e-3) & (lags_s < last_s + length_s + 2e-3)
    whole, left = np.sum(np.abs(np.fft.ifft([total, fit.rest], norm="ortho")[:, during]) ** 2, axis=1)
    left -= noise * np.count_nonzero(during)
    energy = fitter.energy_of(fit, arrivals)
    if left > min(energy / _PURITY, whole * _WORST_MISFIT):
        return False
    if len(arrivals) > 1 and energy < _LEAST_UNCANCELLED * np.sum(np.abs(fit.amplitudes[arrivals]) ** 2):
        return False
    other_tones = [fitter.shapes[burst.shape].tone_hz != fitter.shapes[shape].tone_hz for burst in fit.bursts]
    powers = (
        np.abs(fitter.correlate(total - (fit.amplitudes * other_tones) @ fit.waves, fitter.templates[shape]))
        ** 2
    )
    peak = np.abs(fit.amplitudes[arrivals]).max() ** 2
    for side in (lags_s < first_s - length_s, lags_s > last_s + length_s):
        quietest = np.sort(powers[side & (np.abs(lags_s) < QUIET_AFTER_S)])
        if _CONTRAST * quietest[len(quietest) // 6] > peak:
            return False
    return True


def _envelope_drift(
    fitter: BurstFitter, weighted: Complexes, weights: Reals, ages_s: Reals, time_s: float
) -> tuple[float, float]:
    """From the older half of the seconds to the newer; and its error, in those of the whole envelope."""
    halves = np.array([ages_s < 0, ages_s >= 0], float)
    sums = halves @ weighted
    older_s, newer_s = envelope_times_s(fitter, sums, np.full(2, time_s))
    older_age_s, newer_age_s = halves @ (weights * ages_s) / (halves @ weights)
    energies = np.abs(sums @ np.exp(1j * fitter.turns * time_s)) ** 2 / (halves @ weights) + 1e-300
    apart_s = newer_age_s - older_age_s
    return float((newer_s - older_s) / apart_s), float(np.sqrt(np.sum(energies.sum() / energies)) / apart_s)
