import re
from pathlib import Path

import pytest

from merate.config import config_from_text, find_config, load_config
from merate.core.settings import Calibration
from merate_drivers.errors import ConfigError
from merate_drivers.stations.propagation import default_delay_s
from support import ROOT
from support.logs import unix, written

MERATE = "[site]\nlatitude = 45.7\nlongitude = 9.43\n"


def loaded(text):
    return config_from_text(text, Path("/etc/merate"))


@pytest.mark.parametrize("path", sorted((ROOT / "config/sites").glob("*.toml")), ids=lambda path: path.name)
def test_the_example_sites_load_with_no_warning(path):
    config = load_config(path)
    assert config.make_drivers()
    assert config.warnings == ()


def test_a_catalogue_name_is_enough():
    [station] = loaded("[stations.BPM]").settings.stations
    assert (station.transmitter.name, station.emission_offset_s, station.tau_s) == ("BPM", -0.02, 0)


def test_tau_is_the_predicted_delay_plus_the_receivers():
    settings = loaded(f'{MERATE}[stations.north]\ntransmitter = "dcf77"\nreceiver_delay = "30ms"').settings
    [station] = settings.stations
    assert (station.name, station.frequency_hz) == ("north", 77_500)
    assert station.tau_s == default_delay_s(settings.position, station.position, 77_500) + 0.03


def test_every_key_reaches_the_settings():
    config = loaded("""
        [site]
        name = "lab"
        clock_table = "clock.csv"
        [solver]
        epoch = "86400s"
        window = "30d"
        reference = "msf"
        [alerts]
        learning = "20s"
        hold = "5s"
        [stations.MSF]
        latitude = 52.37
        longitude = -1.19
        frequency = "5MHz"
        tau = "5.2ms"
        emission_offset = "0.5ms"
        emission_table = "/data/msf.csv"
        tolerance = "1ms"
        [[calibrations]]
        time = 1969-06-01T12:00:00+01:00
        station = "msf"
        delay = "5ms"
        [[calibrations]]
        time = "1969-01-01"
        clock = "-3us"
    """)
    settings = config.settings
    [station] = settings.stations
    assert (settings.site, settings.epoch_s, settings.window_s) == ("lab", 86_400, 30 * 86_400)
    assert (settings.learning_s, settings.hold_s, settings.tolerances_s) == (20, 5, {"MSF": 1e-3})
    assert (station.position, station.frequency_hz) == ((52.37, -1.19), 5e6)
    assert (station.tau_s, station.emission_offset_s) == (5.2e-3, 0.5e-3)
    assert settings.reference_stations == ("MSF",)
    assert settings.calibrations == (
        Calibration(unix("1969-01-01"), -3e-6),
        Calibration(unix("1969-06-01T11:00"), 5e-3, "MSF"),
    )
    assert config.clock_table == Path("/etc/merate/clock.csv")
    assert config.emission_tables == {"MSF": Path("/data/msf.csv")}


@pytest.mark.parametrize(
    ("latitude", "longitude", "expected"),
    [("45°42′N", "9°25'48″E", (45.7, 9.43)), ("33 52,2 s", "70.5W", (-33.87, -70.5))],
)
def test_a_position_as_maps_give_it(latitude, longitude, expected):
    position = loaded(f'[site]\nlatitude = "{latitude}"\nlongitude = "{longitude}"').settings.position
    assert position == pytest.approx(expected)


def test_a_stations_name_needs_no_quotes():
    text = "[stations.WWV 10]\n[stations.WWV-2.5]\ntau = '8ms'\n[stations.RWM 4.996]  # by day"
    taus_s = {station.name: station.tau_s for station in loaded(text).settings.stations}
    assert taus_s == {"WWV 10": 0, "WWV-2.5": 0.008, "RWM 4.996": 0}


def test_a_calibration_dated_in_mjd():
    [calibration] = loaded('[[calibrations]]\ntime = "MJD 61100.5"\nclock = "1ms"').settings.calibrations
    assert calibration.time_s == unix("2026-03-01T12:00")


def test_commands_find_the_store_that_the_service_keeps(monkeypatch):
    monkeypatch.delenv("STATE_DIRECTORY", raising=False)
    assert loaded("").storage.path == "/var/lib/merate/merate.db"
    assert config_from_text("", Path("/srv/site")).storage.path == "/srv/site/merate.db"


def test_the_default_window_holds_several_epochs():
    assert loaded("").settings.window_s == 3600
    assert loaded('[solver]\nepoch = "1d"').settings.window_s == 10 * 86_400


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ('[solver]\nwindwo = "1h"', r"\[solver\]: unknown key 'windwo'; did you mean 'window'\?"),
        ("[station.MSF]", "unknown key 'station'; did you mean 'stations'"),
        ('[site]\nclock = "trustd"', r"\[site\] clock: 'trustd' is not valid; did you mean 'trusted'"),
        ("[stations.MSF]\ntau = 5", r"\[stations.MSF\] tau: 5 needs a number and a unit"),
        ('[stations.MSF]\ntau = "31s"', "tau is 31 s.*check its unit"),
        ('[stations.A]\ntransmitter = "DCF7"', "not in the catalogue; did you mean 'DCF77'"),
        ("[stations.MSF]\n[stations.msf]", "given twice"),
        ("[stations.MSF]\n[site]\n[stations.MSF]", "line 3 repeats a table's heading"),
        ('[stations."a/b"]', "MQTT topics"),
        ('[site]\nname = "a\\nb"', "control character"),
        ('[site]\nname = " "', "is empty"),
        ("[site]\nlatitude = 45", "go together"),
        ("[site]\nlatitude = 95\nlongitude = 0", "latitude: expected a number <= 90"),
        ("[site]\nlatitude = nan\nlongitude = 0", "latitude: nan is not a usable number"),
        ('[site]\nlatitude = "45 42 E"\nlongitude = 0', "latitude: '45 42 E' is not an angle"),
        ('[stations.MSF]\nepoch = "1s"', r"unknown key 'epoch'; it is a key of \[solver\]"),
        ('[[stations]]\nname = "MSF"', r"its name in the heading: \[stations.DCF77\]"),
        ("[[site]]", "must be a table of keys, in single brackets"),
        ('[solver]\nepoch = "1.5s"', "whole number of seconds"),
        ('[solver]\nepoch = "1h"\nwindow = "1min"', "window is 1 min"),
        ('[solver]\nreference = ["MFS"]\n[stations.MSF]', "no station 'MFS'; did you mean 'MSF'"),
        ('[[calibrations]]\ntime = 2026-01-01\ndelay = "1ms"', "either clock, or station and delay"),
        ('[[calibrations]]\ntime = "01/02/2026"\nclock = "1ms"', "number 1 time: .* is not a time"),
        ('[[calibrations]]\nclock = "1ms"', "the key 'time' is missing"),
        ("".join(f"[stations.S{number}]\n" for number in range(65)), "the limit is 64"),
    ],
)
def test_a_fault_names_its_key_and_its_cure(text, message):
    with pytest.raises(ConfigError, match=message):
        loaded(text)


def test_faults_in_several_tables_come_together_and_show_no_secret(tmp_path):
    path = written(tmp_path, '[site]\nnam = "a"\n[mqtt]\npassword = "hunter2"', "site.toml")
    with pytest.raises(ConfigError) as refusal:
        load_config(path)
    first, second = str(refusal.value).splitlines()
    assert first.startswith(f"{path}: [site]")
    assert second.startswith(f"{path}: [mqtt]: unknown key 'password'; keep it in a file")
    assert "hunter2" not in second


@pytest.mark.parametrize(
    ("text", "warning"),
    [
        ("[stations.MSF]", "one station on a free clock"),
        ("[stations.MSF]", "no predicted delay.*latitude and longitude under"),
        ("[stations.DCF7]", 'add transmitter = "DCF77"'),
        ('[stations.MSF]\ntau = "5ms"\nreceiver_delay = "1ms"', "receiver_delay is not used"),
        ('[site]\nclock = "trusted"\n[solver]\nreference = ["MSF"]\n[stations.MSF]', "fixes the datum"),
    ],
)
def test_warnings(text, warning):
    assert any(re.search(warning, its) for its in loaded(text).warnings)


def test_the_usual_places(tmp_path, monkeypatch):
    monkeypatch.setattr("merate.config.load.SEARCHED_PATHS", (tmp_path / "near", tmp_path / "far"))
    with pytest.raises(ConfigError, match="merate init"):
        find_config(None)
    assert written(tmp_path, "", "far") == find_config(None)
    assert written(tmp_path, "", "near") == find_config(None)
    assert find_config(Path("given")) == Path("given")


def test_a_huge_file_is_refused():
    with pytest.raises(ConfigError, match="larger than 1 MB"):
        load_config("/dev/zero")
