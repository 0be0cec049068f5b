import pytest

from merate.core.settings import MAX_STATIONS
from merate.files.station_index import EXCLUDED, StationIndex
from merate_drivers import UserError


def test_spellings_of_a_configured_station():
    stations = StationIndex(["HBG", "FTA91"])
    assert [stations.number(name, "") for name in (" hbg ", "FTA₉₁", "fta 91")] == [0, 1, 1]


def test_an_unknown_station_names_the_flags_that_settle_it():
    with pytest.raises(UserError, match=r"line 3: .*'DCF'.*--rename 'DCF=DCF77', or --exclude 'DCF'"):
        StationIndex(["MSF", "DCF77"]).number("DCF", "line 3")
    assert StationIndex(["MSF", "DCF77"], renames={"dcf": "dcf77"}).number("DCF", "") == 1
    assert StationIndex(["MSF", "DCF77"], exclude=["dcf"]).number("DCF", "") == EXCLUDED


def test_a_misspelt_flag_is_not_ignored():
    stations = StationIndex(exclude=["MFS"])
    stations.number("MSF", "")
    with pytest.raises(UserError, match=r"--exclude 'MFS'.*did you mean 'MSF'"):
        stations.check_flags()


@pytest.mark.parametrize("name", ["a/b", "x" * 65, "bell\x07"])
def test_unfit_names(name):
    with pytest.raises(UserError, match="--rename") as refusal:
        StationIndex().number(name, "")
    assert str(refusal.value).isprintable()


def test_the_limit_on_stations():
    stations = StationIndex()
    for number in range(MAX_STATIONS):
        assert stations.number(f"S{number}", "") == number
    with pytest.raises(UserError, match="limit of 64 stations"):
        stations.number("another", "")
