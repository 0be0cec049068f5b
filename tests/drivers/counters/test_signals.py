"""Faults of the receiver or the station, as each kind of counter sees them."""

import random

import pytest
from pytest import approx

from support.counters import line, replay, silence
from support.ports import make_driver


def as_timestamps(second, pulses_s):
    pulses = [(0, "A"), *((pulse_s, "B") for pulse_s in pulses_s)]
    return [
        line(second + at_s + 0.003, f"{second + 7.3 + at_s:.11f} ch{channel}") for at_s, channel in pulses
    ]


def as_intervals(second, pulses_s):
    return [line(second + pulse_s + 0.003, f"{pulse_s:.9E}") for pulse_s in pulses_s[:1]]


KINDS = {
    "ticc": ({"reference": "A", "channels": {"B": "DCF77"}}, as_timestamps),
    "scpi": ({"station": "DCF77"}, as_intervals),
}


@pytest.fixture(params=KINDS)
def hear(request):
    """From each second's pulses, to what the driver makes of them."""
    keys, form = KINDS[request.param]

    def hear(seconds):
        records = [
            record
            for second, pulses_s in enumerate(seconds)
            for record in form(second, sorted(pulses_s)) or silence(second, second + 1)
        ]
        return replay(make_driver(request.param, **keys), records)

    return hear


def test_an_inverted_module_is_diagnosed_and_is_no_jitter(hear):
    rng = random.Random(1)
    outcome = hear([[0.02 + rng.choice((0.1, 0.2)) + rng.gauss(0, 0.002)] for _ in range(300)])
    assert "inverted" in outcome.complaints
    assert max(outcome.seconds, default=0) < 120


def test_ticks_that_are_late_by_the_pulses_width_earn_a_hint(hear):
    assert "pulse's width" in hear([[0.1]] * 100).complaints


def test_a_station_that_turns_17_ms_early_is_followed_through_zero(hear):
    outcome = hear([[0.005]] * 60 + [[0.988]] * 60)
    assert outcome.offsets_s[-50:] == approx([-0.012] * 50)


def test_an_hour_of_silence_and_long_noise_give_no_ticks_and_then_a_signal_does(hear):
    rng = random.Random(2)
    noise = [[rng.uniform(0, 0.99) for _ in range(3)] for _ in range(900)]
    outcome = hear([[0.03]] * 20 + [[]] * 3600 + noise + [[0.03]] * 40)
    assert not [second for second in outcome.seconds if 20 <= second < 4510]
    assert outcome.seconds[-30:] == list(range(4530, 4560))
