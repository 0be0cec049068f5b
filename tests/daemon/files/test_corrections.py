import pytest

from merate.files.corrections import read_clock_table, read_emission_table
from merate.files.reading import Notes, ReadOptions
from merate_drivers import UserError
from support.logs import unix, written

MIDDLE = unix("1969-01-06")


def clock_at_middle(folder, content):
    return read_clock_table(str(written(folder, content)), ReadOptions(), Notes()).at(MIDDLE)


@pytest.mark.parametrize(
    ("heading", "expected_s"),
    [
        ("local_minus_utc_ms", 2e-3),
        ("offset (ms)", 2e-3),
        ("Clock − UTC [µs]", 2e-6),
        ("UTC(IT)-UTC (ns)", 2e-9),
        ("utc_minus_local_ms", -2e-3),
        ("UTC - UTC(MER) (0.1 ms)", -2e-4),
        ("[UTC-UTC(k)]/ns", -2e-9),
        ("offset (UTC-local) (ms)", -2e-3),
        ("UTC(BIH) - UTC(Merate) in ms", -2e-3),
    ],
)
def test_the_heading_gives_the_sign_and_the_unit(tmp_path, heading, expected_s):
    found_s = clock_at_middle(tmp_path, f"date,{heading},uA (ns)\n1969-01-11,3,1\n1969-01-01,1,1\n")
    assert found_s == pytest.approx(expected_s, rel=1e-12)


def test_a_table_from_a_spreadsheet(tmp_path):
    text = "Stato dell'orologio\r\n\r\nMJD; LOCAL - UTC (µs)\r\n40222;1,5\r\n40225;\r\n;\r\n40232;2,5\r\n"
    assert clock_at_middle(tmp_path, text.encode("cp1252")) == pytest.approx(2e-6)


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ("date,correction_ms\n1969-01-01,1\n", "which way.*'correction_ms'.*utc_minus_local_ms"),
        ("date,utc_local_ms,x\n1969-01-01,1,2\n", "which way"),
        ("date,offset\n1969-01-01,1\n", "no known unit"),
        ("date,offset_ms\n1969-01-01,1\nsoon,2\n", "at least two.*line 3"),
        ("date,offset_ms\n1969-01-01,1\n1969-01-01,2\n", "two values at 1969-01-01T00:00:00Z"),
        ("\n", "is empty"),
    ],
)
def test_refusals(tmp_path, content, message):
    with pytest.raises(UserError, match=message):
        clock_at_middle(tmp_path, content)


@pytest.mark.parametrize(
    "content",
    [
        "date,emission_offset_ms\n1969-01-01,1\n1969-01-11,3\n",
        "date,HBG (ms),rwm (ms)\n1969-01-01,9,1\n1969-01-05,9,\n1969-01-11,9,3\n",
        "date,station,E_ms\n1969-01-01,RWM,1\n1969-01-01,HBG,9\n1969-01-11,RWM,3\n",
    ],
)
def test_emission_tables(tmp_path, content):
    table = read_emission_table(str(written(tmp_path, content)), "RWM", ReadOptions(), Notes())
    assert table.at(MIDDLE) == pytest.approx(2e-3)


def test_an_emission_table_of_another_station(tmp_path):
    with pytest.raises(UserError, match="how late RWM sent"):
        read_emission_table(
            str(written(tmp_path, "date,HBG_ms\n1969-01-01,1\n")), "RWM", ReadOptions(), Notes()
        )
