import pytest
from hypothesis import given
from hypothesis import strategies as st

from merate_drivers.errors import UserError
from merate_drivers.events import Dropped, Tick
from merate_drivers.receivers.rawdcf import recognise
from merate_drivers.timecodes.encode import frame
from merate_drivers.transports.parser import Stamp
from support.modules import START, Heard
from support.ports import make_driver

SYMBOLS = "".join(frame("DCF77", START + 60 * minute) for minute in range(4))


def play(reads):
    parser, heard = make_driver("rawdcf").parser(), Heard()
    for after_s, data in reads:
        heard += parser.feed(data, Stamp(START * 10**9 + round(after_s * 1e9), 0))
    heard += parser.finish()
    return heard


def reads_of(zero, one):
    return [
        (at + 0.04 + 0.19, bytes([one if bit == "1" else zero]))
        for at, bit in enumerate(SYMBOLS)
        if bit != "-"
    ]


@pytest.mark.parametrize(
    ("zero", "one"), [(0xF0, 0x00), (0xFC, 0x80), (0xC0, 0x00)], ids=["true", "short", "long"]
)
def test_bytes_give_the_pulses_start_and_the_time(zero, one):
    heard = play(reads_of(zero, one))
    assert heard.errors_s() == pytest.approx([0] * 236, abs=1e-6)
    assert heard.clock_errors_s() == [0] * 3


def test_noise_between_the_pulses_costs_nothing():
    noise = [(second + 0.7, b"\xff" if second % 2 else b"\xa5") for second in range(240)]
    heard = play(sorted(reads_of(0xF0, 0x00) + noise))
    assert heard.errors_s() == pytest.approx([0] * 236, abs=1e-6)
    assert heard.clock_errors_s() == [0] * 3


def test_bytes_that_waited_have_no_time():
    assert Dropped("unstamped", "DCF77", 2) in play([(0.23, b"\xf0\xf0\xf0")])


def test_an_adapter_that_reads_only_zeros_is_named():
    heard = play(reads_of(0x00, 0x00))
    assert "50 baud" in heard.complaints
    assert max(heard.times_s) < 125


@given(st.lists(st.tuples(st.floats(-1, 2), st.binary(max_size=3)), max_size=60))
def test_any_bytes_give_at_most_a_tick_a_read(reads):
    timed = [(index + shift_s, data) for index, (shift_s, data) in enumerate(reads)]
    assert len(play(timed).of(Tick)) <= len(reads)


def test_probe_knows_pulses_from_text():
    assert recognise(b"\xf0\x00\xe0\xf0", 50, "DCF77").problems == ()
    assert "inverted" in recognise(bytes(12), 50, "DCF77").problems[0]
    assert not recognise(b"\xf0\x00\xe0\xf0", 9600, "DCF77")
    assert not recognise(b"7.0177 chA", 50, "DCF77")


def test_another_baud_rate_is_refused():
    with pytest.raises(UserError, match="50 baud"):
        make_driver("rawdcf", baud=9600)
