from pathlib import Path

import pytest

from merate.config import config_from_text
from merate.config.starter import starter_text
from merate_drivers.errors import ConfigError


def ticc(name, station, reference='reference = "A"'):
    keys = f'port = "/dev/{name}"\n{reference}\nchannels = {{ B = "{station}" }}'
    return f'[[sources]]\nname = "{name}"\ndriver = "ticc"\n{keys}\n'


HOST_TIMED = '[[sources]]\nname = "module"\ndriver = "rawdcf"\nport = "/dev/module"\nstation = "DCF77"\n'


def loaded(text):
    return config_from_text(text, Path("/etc/merate"))


def test_a_station_that_only_a_source_names_is_added():
    config = loaded('[stations.Roof]\ntau = "1ms"\n' + ticc("one", "ROOF") + ticc("two", "msf"))
    assert list(config.site.stations) == ["Roof", "MSF"]
    assert [driver.stations_of(driver.settings) for driver in config.make_drivers()] == [("Roof",), ("MSF",)]
    assert config.site.stations["MSF"].frequency_hz == 60_000


def test_host_and_reference_mix_only_when_the_site_says_they_agree():
    with pytest.raises(ConfigError, match=r"'module' is timed by this computer.*host_is_site_clock = true"):
        loaded(ticc("one", "MSF") + HOST_TIMED)
    assert len(loaded("[site]\nhost_is_site_clock = true\n" + ticc("one", "MSF") + HOST_TIMED).sources) == 2


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (ticc("one", "MSF", "") + ticc("two", "RWM", ""), "own second.*must be the only source"),
        ('[site]\nclock = "trusted"\n' + ticc("one", "MSF", ""), 'cannot be on clock = "trusted"'),
        (ticc("one", "MSF") + ticc("two", "msf"), "'one' and 'two' both feed MSF.*transmitter = \"MSF\""),
        (ticc("one", "MSF") + ticc("One", "RWM"), "two are named"),
        (ticc("one", "a#b"), "MQTT topics"),
        (ticc("one", "MSF").replace("ticc", "tic"), "'one' driver: .*did you mean 'ticc'"),
        (ticc("one", "MSF").replace("port", "prot"), "'one': unknown key 'prot'; did you mean 'port'"),
        ('[[sources]]\ndriver = "ticc"', "number 1: the key 'name' is needed"),
    ],
)
def test_refusals(text, message):
    with pytest.raises(ConfigError, match=message):
        loaded(text)


def test_a_closed_transmitter_is_a_warning_only_for_a_live_source():
    assert any("HBG, which has closed" in warning for warning in loaded(ticc("one", "HBG")).warnings)
    simulated = loaded('[[sources]]\nname = "s"\ndriver = "simulated"\nstations = ["HBG"]')
    assert not any("closed" in warning for warning in simulated.warnings)


def test_a_frequency_that_the_transmitter_lacks_is_a_warning():
    warnings = loaded('[stations.DCF77]\nfrequency = "77.5MHz"\n' + ticc("one", "DCF77")).warnings
    assert any("is on 77.5 MHz, but DCF77 sends on 77.5 kHz" in warning for warning in warnings)


def test_a_topic_spelled_like_its_station_is_left_alone():
    keys = 'topic = "dcf77"\nstations = ["dcf77"]\nclock = "host"\n'
    keys += 'broker = { username = "me", password_file = "key" }'
    [source] = loaded(f'[[sources]]\nname = "far"\ndriver = "mqtt"\n{keys}').sources
    assert (source.topic, source.stations) == ("dcf77", ("DCF77",))
    assert source.broker.password_file == "/etc/merate/key"


@pytest.mark.parametrize("block", [ticc("one", "MSF"), HOST_TIMED])
def test_a_real_source_pasted_beside_the_first_simulation_is_refused(block):
    with pytest.raises(ConfigError, match=r"'simulator' is simulated.*remove that source"):
        loaded(starter_text() + block)


def test_a_station_that_no_source_feeds_is_a_warning_unless_the_file_is_for_logs():
    stations = '[stations.MSF]\ntau = "1ms"\n[stations.RWM]\ntau = "9ms"\n'
    [warning] = loaded(stations + ticc("one", "MSF")).warnings
    assert warning.startswith("no source feeds RWM;")
    assert not loaded(stations).warnings


@pytest.mark.parametrize(("port", "warned"), [("/dev/ttyACM0", True), ("socket://127.0.0.1:4001", False)])
def test_two_sources_on_one_device_are_a_warning(port, warned):
    text = (ticc("one", "MSF") + ticc("two", "RWM")).replace("/dev/one", port).replace("/dev/two", port)
    assert any("'one' and 'two' have the same port" in each for each in loaded(text).warnings) == warned
