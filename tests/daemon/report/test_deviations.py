import allantools
import numpy as np
import pytest

from merate.report.deviations import deviations

COUNT = 8192
TIMES_S = 1e9 + 10.0 * np.arange(COUNT)


def white(sigma_s=1e-6):
    return np.random.default_rng(0).normal(0, sigma_s, COUNT)


def test_without_gaps_they_are_allantools_own():
    phases_s = white() + np.cumsum(white(1e-7)[::-1])
    found = deviations(TIMES_S, phases_s, 10)
    taus = [its.averaging_s for its in found]
    assert taus == [10 * 2**octave for octave in range(12)]
    assert [its.time_deviation_s for its in found] == pytest.approx(
        allantools.tdev(phases_s, 0.1, taus=taus)[1], rel=1e-6, abs=0
    )
    assert [its.allan_deviation for its in found] == pytest.approx(
        allantools.oadev(phases_s, 0.1, taus=taus)[1], rel=1e-6, abs=0
    )


def test_gaps_in_a_fast_clock_are_neither_filled_nor_closed_up():
    phases_s = white() + 5e-4 * (TIMES_S - TIMES_S[0]) + 1e-3 * (np.arange(COUNT) > 4000)
    phases_s[np.random.default_rng(1).random(COUNT) < 0.1] = np.nan
    phases_s[3000:5000] = np.nan  # and the step is inside this gap
    first, *longer = deviations(TIMES_S, phases_s, 10)[:5]
    assert first.time_deviation_s == pytest.approx(1e-6, rel=0.05)
    for its in longer:
        assert its.allan_deviation == pytest.approx(3**0.5 * 1e-6 / its.averaging_s, rel=0.05)
        assert its.time_deviation_s == pytest.approx(1e-6 * (10 / its.averaging_s) ** 0.5, rel=0.2)


def test_readings_sparser_than_the_epoch_start_at_their_own_spacing():
    [first, *_] = deviations(TIMES_S[::6], white()[::6], 10)
    assert first.averaging_s == 60
    assert first.time_deviation_s == pytest.approx(1e-6, rel=0.1)


@pytest.mark.parametrize("count", [0, 1, 9])
def test_too_few_readings_give_none(count):
    assert deviations(TIMES_S[:count], white()[:count], 10) == []
