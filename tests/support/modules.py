"""Simulated receiver modules, with the faults of real ones, and the pulse timer run on their output."""

import random
from collections import Counter

from merate_drivers.events import Complaint, Dropped, Minute, Tick, fold
from merate_drivers.pulses import PulseTimer
from merate_drivers.stations import catalogue
from merate_drivers.timecodes.encode import marker_spans

START = 1_781_524_800  # 2026-06-15 12:00:00 UTC


def module_edges(
    code, seconds, *, start=START, delay_s=0.04, jitter_s=0.004, stretch_s=0.0, ppm=0.0, glitches_per_s=0.0,
    missing=0.0, inverted=False, step_s=0.0, seed=0, spans=marker_spans,
):  # fmt: skip
    """(time since `start` on the local clock, level). A glitch flips the level for 5 to 30 ms."""
    rng = random.Random(seed)
    flips = []
    for second in range(seconds):
        for on_s, off_s in () if rng.random() < missing else spans(code, start + second):
            on_s, off_s = on_s + rng.gauss(0, jitter_s), off_s + stretch_s + rng.gauss(0, jitter_s)
            flips += [second + delay_s + on_s, second + delay_s + off_s]
    for _ in range(round(glitches_per_s * seconds)):
        at_s = rng.uniform(0, seconds)
        flips += [at_s, at_s + rng.uniform(0.005, 0.03)]
    times_s = [at_s * (1 + ppm * 1e-6) for at_s in sorted(flips)]
    if step_s:
        times_s = [round(at_s / step_s) * step_s for at_s in times_s]
    return [(at_s, (index % 2 == 0) != inverted) for index, at_s in enumerate(times_s)]


def noise_times(rng, per_s, begin_s, end_s):
    times_s = []
    while (begin_s := begin_s + rng.expovariate(per_s)) < end_s:
        times_s.append(begin_s)
    return times_s


class Heard(list):
    """Events. Times are counted from `start`."""

    start = START

    def of(self, kind):
        return [event for event in self if isinstance(event, kind)]

    @property
    def times_s(self):
        return [tick.second - self.start + tick.offset_s for tick in self.of(Tick)]

    def errors_s(self, delay_s=0.04, ppm=0.0):
        return [fold(at_s / (1 + ppm * 1e-6) - delay_s) for at_s in self.times_s]

    def clock_errors_s(self, ppm=0.0):
        """Of each decoded minute: local time less the station's, to the second, with the rate taken out."""
        return [
            round((minute.second - self.start + minute.offset_s) / (1 + ppm * 1e-6))
            + self.start
            - minute.utc_second
            for minute in self.of(Minute)
        ]

    @property
    def dropped(self):
        counts = Counter()
        for drop in self.of(Dropped):
            counts[drop.reason] += drop.amount
        return counts

    @property
    def complaints(self):
        return " ".join({complaint.message for complaint in self.of(Complaint)})


def hear(station, inputs, *, start=START, on_utc=True, **options):
    """Inputs are (time, level) edges, or the times of pulses."""
    timer = PulseTimer(
        catalogue.station(station) if isinstance(station, str) else station, on_utc=on_utc, **options
    )
    heard = Heard()
    heard.start = start
    for item in inputs:
        at_s, *level = item if isinstance(item, tuple) else (item,)
        whole, fraction_s = divmod(at_s, 1)
        heard += (timer.edge if level else timer.pulse)(start + int(whole), fraction_s, *level)
    heard += timer.finish()
    return heard
