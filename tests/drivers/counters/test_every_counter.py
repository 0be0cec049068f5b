"""Each counter's parser under cut, dirty and hostile input, and its driver on a real pseudo-terminal."""

import asyncio
import random
from contextlib import ExitStack
from functools import cache
from itertools import pairwise

import pytest
from hypothesis import given
from hypothesis import strategies as st
from pytest import approx

from merate_drivers.counters.ticc_parser import crc8_maxim
from merate_drivers.emulation.emulator import Emulator, Output
from merate_drivers.events import Complaint, Disconnected, Tick
from merate_drivers.transports.parser import MAX_LINE_BYTES, Record
from support.counters import emulator_records, replay, stamp
from support.ports import emulated, make_driver, make_emulator, running

COUNTERS = ("ticc", "hp53131", "sr620", "scpi", "picpet", "line")
every_counter = pytest.mark.parametrize("name", COUNTERS)


def driver_for(name, port="none"):
    return make_driver(name, **make_emulator(name).keys(port))


@cache
def clean_run(name):
    records = emulator_records(make_emulator(name), 12)
    ticks = replay(driver_for(name), records).ticks
    assert len(ticks) == 12
    return records, ticks


@every_counter
@given(seed=st.integers(), garbage=st.lists(st.binary(max_size=40), max_size=8))
def test_cuts_anywhere_and_garbage_between_change_no_tick(name, seed, garbage):
    records, ticks = clean_run(name)
    rng, dirty = random.Random(seed), list(records)
    for junk in garbage:
        place = rng.randrange(len(dirty))
        dirty.insert(place, Record(dirty[place].at, junk.translate(None, b"0123456789") + b"\r\n"))
    cut = []
    for at, data in dirty:
        places = sorted({0, len(data), *rng.choices(range(len(data)), k=3)})
        cut += [Record(at, data[start:end]) for start, end in pairwise(places)]
    assert replay(driver_for(name), cut).ticks == ticks


WORDS = (
    *("-", "+", ".", ",", ";", "*", ":", "#", "e", "E", "0", "1", "9", "00", "99", "999", "9" * 20),
    *("9.91E37", "1e-999", "9e999", ".030000000", "9223372"),
    *(" ", "\r\n", "\r\n", " chA", " chB", " us", " s", " 3F", " TI(A->B)", "tick ", "\0", "٣", ',"x"'),
    *("# Software Version: 1", "# Measurement Mode: Period", "# Timestamp Wrap: 2", "# Poll Character:"),
)
frames = st.builds(
    lambda channel, rest: b"\x55\xaa" + channel + rest + bytes([crc8_maxim(channel + rest)]),
    st.sampled_from([b"A", b"B", b"\xff"]),
    st.binary(min_size=8, max_size=8),
)
junk = st.one_of(
    st.binary(max_size=30), frames, st.lists(st.sampled_from(WORDS)).map("".join).map(str.encode)
)
damage = st.tuples(st.integers(0, 99), st.integers(0, 30), st.integers(0, 5), junk, st.floats(-1e5, 1e5))
TIMESTAMPER = {"pattern": r"(?P<value>\S+) ch(?P<channel>.)?", "reading": "timestamp", "channels": {"B": "X"}}


@pytest.mark.parametrize("name", [*COUNTERS, "own seconds", "described timestamps"])
@given(damages=st.lists(damage, max_size=12), stamped=st.booleans())
def test_no_input_breaks_a_parser(name, damages, stamped):
    if name in COUNTERS:
        driver, records = driver_for(name), list(clean_run(name)[0])
    else:
        records = list(clean_run("ticc")[0])
        own = name == "own seconds"
        driver = (
            make_driver("ticc", channels={"B": "X"})
            if own
            else make_driver("line", reference="A", **TIMESTAMPER)
        )
    for index, start, length, data, step_s in damages:
        at, old = records[index % len(records)]
        at = at._replace(time_ns=at.time_ns + round(step_s * 1e9))
        records[index % len(records)] = Record(at, old[:start] + data + old[start + length :])
    parser = driver.parser()
    events = [event for at, data in records for event in parser.feed(data, at if stamped else None)]
    for event in (*events, *parser.idle(stamp(99)), *parser.finish()):
        if isinstance(event, Tick):
            assert type(event.second) is int and -0.5 <= event.offset_s <= 0.5
        elif isinstance(event, Complaint):
            assert event.message.isprintable()


@every_counter
def test_an_endless_line_is_refused_and_the_next_is_read(name):
    records, ticks = clean_run(name)
    endless = [Record(records[0].at, b"7" * MAX_LINE_BYTES)] * 2000 + [Record(records[0].at, b"\n")]
    assert "longer than" in replay(driver_for(name), endless[:2]).complaints
    outcome = replay(driver_for(name), endless + records)
    assert outcome.ticks == ticks and outcome.drops == {"too_long": 1}
    assert f"longer than {MAX_LINE_BYTES} bytes" in outcome.complaints


class Dirty(Emulator):
    """Another emulator's lines in two pieces, with noise after each."""

    def __init__(self, clean):
        self.clean, self.answer = clean, clean.answer

    def second(self, second):
        outputs = self.clean.second(second)
        noise = [Output(0.2, b"\xfe\x00\x55~\r")]
        pieces = [((after_s, data[:4]), (after_s + 0.005, data[4:])) for after_s, data in outputs[-2:]]
        return [*outputs[:-2], *(Output(*piece) for pair in pieces for piece in pair), *noise]


async def through_an_unplugging(name, link):
    async with running(driver_for(name, str(link))) as events:
        for unplugged in (1, 2):
            await events.count(Disconnected, unplugged)
            ticks_before = len(events.of(Tick))
            with ExitStack() as plugged:
                link.symlink_to(plugged.enter_context(emulated(lambda: Dirty(make_emulator(name)))))
                await events.count(Tick, ticks_before + 4)
                link.unlink()
                await asyncio.to_thread(plugged.close)
    return events.of(Tick)


async def test_each_driver_on_a_pseudo_terminal_with_cuts_garbage_and_unplugging(tmp_path):
    outcomes = await asyncio.gather(*(through_an_unplugging(name, tmp_path / name) for name in COUNTERS))
    for name, ticks in zip(COUNTERS, outcomes, strict=True):
        truth_s = ticks[0].offset_s if name == "picpet" else 0.03  # a picPET's zero is arbitrary
        assert [tick.offset_s for tick in ticks] == approx([truth_s] * len(ticks), abs=2e-4), name
