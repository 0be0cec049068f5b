from datetime import UTC, datetime

import pytest
from astral import Observer
from astral.sun import elevation
from hypothesis import given
from hypothesis import strategies as st

from merate_drivers.stations import sun
from merate_drivers.stations.model import Position
from merate_drivers.stations.propagation import distance_m

places = st.builds(Position, st.floats(-89, 89), st.floats(-180, 180))
MIDSUMMER_NOON = datetime(2026, 6, 21, 12, tzinfo=UTC).timestamp()


@given(places, st.integers(-400_000_000, 3_000_000_000))
def test_elevation_is_within_a_tenth_of_a_degree_of_astral(place, time_s):
    expected = elevation(Observer(*place), datetime.fromtimestamp(time_s, UTC), with_refraction=False)
    assert sun.elevation_deg(place, time_s) == pytest.approx(expected, abs=0.1)


def test_darkness_by_day_by_night_and_under_the_midnight_sun():
    assert sun.darkness(Position(45, 0), MIDSUMMER_NOON) < 0.01
    assert sun.darkness(Position(45, 180), MIDSUMMER_NOON) > 0.98
    assert sun.darkness(Position(80, 180), MIDSUMMER_NOON) < 0.03


@pytest.mark.parametrize("ends", [((45.7, 9.43), (40.68, -105.04)), ((37.4, 140.8), (22.0, -159.8))])
def test_the_midpoint_halves_the_path_even_across_the_date_line(ends):
    one, other = (Position(*end) for end in ends)
    middle = sun.midpoint(one, other)
    for end in (one, other):
        assert distance_m(end, middle) == pytest.approx(distance_m(one, other) / 2, rel=0.005)
