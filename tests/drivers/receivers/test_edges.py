import gzip

import pytest
from hypothesis import given
from hypothesis import strategies as st

from merate_drivers.errors import UserError
from merate_drivers.events import Tick
from merate_drivers.receivers.edges import EdgesDriver, recognise
from merate_drivers.stations import catalogue
from merate_drivers.transports.parser import Stamp
from support import merate
from support.modules import START, Heard, module_edges
from support.ports import make_driver


def rows(template, start=0):
    return "".join(
        template.format(whole=start + second, fraction=fraction, level=level)
        for second in range(10)
        for fraction, level in (("040000000123", 1), ("140000000000", 0))
    )


@pytest.fixture
def decode(tmp_path):
    def run(content, station="plain", **options):
        path = tmp_path / "edges.csv"
        path.write_bytes(content if isinstance(content, bytes) else content.encode())
        return Heard(EdgesDriver.decode(path, catalogue.station(station), options))

    return run


@pytest.mark.parametrize(
    ("heading", "template"),
    [
        ("time_s,level\n", "{whole}.{fraction},{level}\n"),
        ("", "{whole}.{fraction}, {level}.0\r\n\r\n"),
        ("\ufeffTime [s];Channel 0\r\n", "{whole},{fraction};{level}\r\n"),
        ('"time_s","level"\n', '"{whole}.{fraction}","{level}"\n'),
        ("# a logic analyser\n", "{whole}{fraction}e-12\t{level}.000e+00\n"),
        ("Time [s],Channel 0,Channel 1,Channel 2\n", "{whole}.{fraction},{level},1,0\n"),
        ("time_ns,level\n", "{whole}{fraction}e-3,{level}\n"),
        ("Timestamp (ms);level\n", "{whole}{fraction}e-9;{level}\n"),
    ],
)
@pytest.mark.parametrize("start", [0, START])
def test_rows_in_any_dress_keep_their_scale_and_their_picoseconds(decode, heading, template, start):
    assert decode(heading + rows(template, start)) == [
        Tick(start + second, "plain", 0.040000000123) for second in range(10)
    ]


@pytest.mark.parametrize(("high", "low"), [("True", "False"), ("HIGH", "LOW")])
def test_levels_may_be_words(decode, high, low):
    text = rows("{whole}.{fraction},{level}\n")
    words = text.replace(",1\n", f",{high}\n").replace(",0\n", f",{low}\n")
    assert decode(words, polarity="rising") == decode(text) != []


def test_times_alone_are_pulse_starts_and_may_be_negative_or_gzipped(decode):
    heard = decode(gzip.compress(b"-2.75\n-1.75\n-0.75\n0.25\n1.25"))
    assert heard == [Tick(second, "plain", 0.25) for second in range(-3, 2)]


def test_the_schedule_applies_only_to_unix_times(decode):
    template = "{whole}.{fraction},{level}\n"
    assert len(decode(rows(template), "RWM").of(Tick)) == 10
    assert decode(rows(template, START), "RWM").dropped == {"schedule": 10}


def test_bad_rows_are_counted_and_a_wrong_file_is_refused(decode):
    heard = decode("oops\n1e99,1\n" + rows("{whole}.{fraction},{level}\n") + "11.0,2\n")
    assert (len(heard.of(Tick)), heard.dropped) == (10, {"unreadable": 3})
    assert decode("time_s,level\n") == decode("") == []
    with pytest.raises(UserError, match="time_s,level"):
        decode("7.017700023026 chA\n" * 50)


def test_live_rows_on_another_clock_are_refused():
    parser = make_driver("edges", station="plain").parser()
    heard = Heard(parser.feed(rows("{whole}.{fraction},{level}\n").encode(), Stamp(START * 10**9, 0)))
    assert heard.dropped == {"other_clock": 20}
    assert "not this computer's" in heard.complaints


def test_the_schedule_applies_once_a_host_that_started_in_1970_is_set():
    parser = make_driver("edges", station="RWM").parser()
    parser.feed(b"20.04\n", Stamp(20 * 10**9, 0))
    assert Heard(parser.feed(b"%d.04\n" % START, Stamp(START * 10**9, 0))).dropped["schedule"] == 1


@given(st.lists(st.one_of(st.binary(max_size=20), st.text("0123456789.,;e+- ", max_size=25).map(str.encode))))
def test_any_lines_give_at_most_a_tick_each(lines):
    parser = make_driver("edges", station="DCF77").parser()
    heard = Heard([*parser.feed(b"\n".join(lines) + b"\n", None), *parser.finish()])
    assert len(heard.of(Tick)) <= len(lines)


def test_probe_knows_rows_of_unix_time():
    assert recognise(rows("{whole}.{fraction},{level}\n", START).encode(), 9600, "DCF77")
    assert not recognise(b"0.030000\n0.030001\n", 9600, "DCF77")


def test_the_command_decodes_ticks_and_minutes(tmp_path):
    path = tmp_path / "jjy.csv"
    edges = module_edges("JJY", 245, inverted=True, jitter_s=0)
    path.write_text("time_s,level\n" + "".join(f"{at_s:.6f},{level:d}\n" for at_s, level in edges))
    ticks = merate("decode", path, "--driver", "edges", "--station", "JJY").stdout.splitlines()
    assert (len(ticks), ticks[1]) == (246, "1970-01-01T00:00:00Z,JJY,0.040000000000")
    minutes = merate("decode", path, "--driver", "edges", "--station", "JJY", "--minutes").stdout
    assert "1970-01-01T00:01:00Z,2026-06-15T12:01:00Z" in minutes
