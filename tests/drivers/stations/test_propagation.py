import pytest
from hypothesis import given
from hypothesis import strategies as st

from merate_drivers.stations import catalogue
from merate_drivers.stations import propagation as path
from merate_drivers.stations.model import Position

MERATE = Position(45.70, 9.43)
NEWARK = Position(39.68, -75.75)
places = st.builds(Position, st.floats(-90, 90), st.floats(-180, 180))


def degrees(whole, minutes, seconds):
    return whole + minutes / 60 + seconds / 3600


@pytest.mark.parametrize(
    ("latitude", "west", "published_us"),
    [((47, 3, 47.99), (119, 44, 39.53), 2796.903), ((35, 19, 18.18), (114, 48, 17.43), 1967.302)],
)
def test_ground_wave_matches_shuddes_loran_baselines(latitude, west, published_us):
    fallon = Position(degrees(39, 33, 6.62), -degrees(118, 49, 56.37))
    length_m = path.distance_m(fallon, Position(degrees(*latitude), -degrees(*west)))
    # His are on WGS72, which is 0.3 ppm smaller.
    assert path.ground_wave_s(length_m) * 1e6 == pytest.approx(published_us, abs=0.003)


@pytest.mark.parametrize(
    ("name", "mode", "low_ms", "high_ms"), [("WWV", "2F", 9.0, 9.3), ("CHU", "1F", 2.6, 2.8)]
)
def test_the_default_matches_mills_predictions_for_newark(name, mode, low_ms, high_ms):
    station = catalogue.station(name)
    likeliest = path.likeliest_mode(NEWARK, station.position, station.frequency_hz)
    assert likeliest.name == mode
    assert low_ms <= likeliest.day_delay_s * 1e3 <= high_ms
    assert (
        low_ms < path.default_delay_s(NEWARK, station.position, station.frequency_hz) * 1e3 < high_ms + 0.15
    )


@pytest.mark.parametrize(("height_m", "reach_m"), [(70e3, 1900e3), (90e3, 2100e3)])
def test_one_lf_hop_reaches_as_far_as_ptb_says(height_m, reach_m):
    assert path.sky_wave(reach_m - 50e3, 1, height_m).elevation_deg > 0
    assert path.sky_wave(reach_m + 50e3, 1, height_m).elevation_deg < 0


@pytest.mark.parametrize(
    ("km", "hops", "height_km", "delay_ms"),
    [
        (300, 1, 110, 1.248),
        (1000, 1, 300, 3.956),
        (2000, 1, 350, 7.232),
        (1000, 2, 300, 5.260),
        (5505.4, 3, 300, 19.71),
    ],
)
def test_hop_delays(km, hops, height_km, delay_ms):
    assert path.sky_wave(km * 1e3, hops, height_km * 1e3).delay_s * 1e3 == pytest.approx(delay_ms, rel=4e-4)


@pytest.mark.parametrize(
    ("name", "km", "mode", "delay_ms"),
    [
        ("HBG", 258.2, "ground", 0.86),
        ("FTA91", 348.9, "ground", 1.16),
        ("IBF", 154.5, "1F", 2.07),
        ("FTK77", 672.3, "1F", 3.04),
        ("DIZ", 813.0, "1F", 3.42),
        ("MSF-HF", 1071.8, "1F", 4.17),
        ("RWM-Moscow", 2294.7, "1F", 8.07),
    ],
)
def test_the_paths_of_1975(name, km, mode, delay_ms):
    station = catalogue.station(name)
    likeliest = path.likeliest_mode(MERATE, station.position, station.frequency_hz)
    assert path.distance_m(MERATE, station.position) / 1e3 == pytest.approx(km, abs=0.1)
    assert (likeliest.name, likeliest.mean_delay_s * 1e3) == (mode, pytest.approx(delay_ms, abs=0.02))


@given(places, places, st.sampled_from([60e3, 10e6]))
def test_any_two_places_have_modes_and_none_beats_light(site, transmitter, frequency_hz):
    modes = path.modes(site, transmitter, frequency_hz)
    light_s = path.distance_m(site, transmitter) / path.LIGHT_M_PER_S
    assert path.likeliest_mode(site, transmitter, frequency_hz) in modes
    assert all(0.999 * light_s <= mode.day_delay_s <= mode.night_delay_s < light_s + 0.008 for mode in modes)
