import pytest
from pytest import approx

from merate_drivers.errors import UserError
from support.counters import line, replay
from support.ports import make_driver

TWO_CHANNELS = r"(?P<channel>\w+)=(?P<value>\d+)"


def test_pattern_unit_and_sign():
    driver = make_driver("line", station="X", pattern=r"err (?P<value>\S+)", unit="62.5ns", sign=-1)
    outcome = replay(driver, [line(second + 0.04, "# note\r\nsnr 9 err -480000 ok") for second in range(9)])
    assert outcome.offsets_s == approx([0.03] * 9, abs=1e-12)
    assert driver.timescale == "reference" and not outcome.drops


def test_a_microsecond_timestamper_with_a_reference_crosses_its_wrap():
    keys = {"reading": "timestamp", "unit": "us", "wrap": 2**32, "reference": "gps", "channels": {"rx": "X"}}
    records = [
        line(second + late_us / 1e6, f"{channel}={(2**32 - 7_654_321 + second * 10**6 + late_us) % 2**32}")
        for second in range(20)
        for channel, late_us in (("gps", 0), ("rx", 12_345), ("spare", 500_000))
    ]
    outcome = replay(make_driver("line", pattern=TWO_CHANNELS, **keys), records)
    assert outcome.seconds == list(range(20))
    assert outcome.offsets_s == approx([0.012345] * 20)
    assert outcome.drops == {"other_channel": 20}


def test_a_detector_that_tells_two_stations_apart():
    driver = make_driver("line", pattern=TWO_CHANNELS, unit="ms", channels={"1000": "X", "1200": "Y"})
    outcome = replay(driver, [line(second + 0.05, "1000=9\r\n1200=21") for second in range(12)])
    assert {(tick.station, round(tick.offset_s, 6)) for tick in outcome.ticks} == {("X", 0.009), ("Y", 0.021)}


def test_a_line_that_is_itself_the_tick_is_on_the_hosts_clock():
    driver = make_driver("line", station="X", reading="arrival", pattern="TICK")
    outcome = replay(driver, [line(second + 0.04, "TICK") for second in range(9)])
    assert outcome.offsets_s == approx([0.04] * 9)
    assert driver.timescale == "host"


@pytest.mark.parametrize(("clock", "scale", "baud"), [("10MHz", 1, 19200), ("5MHz", 0.5, 9600)])
def test_a_picpet_wraps_and_follows_its_clock(clock, scale, baud):
    driver = make_driver("picpet", station="X", clock=clock)
    records = [
        line(second + 0.01, f"{(90.1234566 + second) * scale % 100:010.7f} 3F") for second in range(300)
    ]
    outcome = replay(driver, records)
    assert outcome.seconds == list(range(300))
    assert outcome.offsets_s == approx([0.1234566] * 300, abs=1e-10)
    assert (driver.timescale, driver.wiring.baud) == ("own", baud)


@pytest.mark.parametrize(
    ("keys", "said"),
    [
        ({"pattern": "("}, "not a regular expression"),
        ({"pattern": r"\d+"}, "group for the number"),
        ({"pattern": TWO_CHANNELS}, "in `channels`"),
        ({"reference": "A"}, "need a"),
        ({"unit": "furlong"}, "unit"),
        ({"unit": "0s"}, "positive"),
        ({"wrap": 100}, "are for reading"),
        ({"reading": "timestamp", "wrap": 1}, "at least"),
        ({"reading": "timestamp", "sign": -1}, "is for reading"),
        ({"station": None}, "either `station`"),
    ],
)
def test_a_description_that_cannot_work_is_refused(keys, said):
    with pytest.raises(UserError, match=said):
        make_driver("line", **{"station": "X", **keys})


def test_timestamps_in_another_unit_are_a_complaint():
    driver = make_driver("line", station="X", reading="timestamp")
    outcome = replay(driver, [line(second, 5000 + 1000 * second) for second in range(30)])
    assert "their unit" in outcome.complaints and not outcome.ticks
