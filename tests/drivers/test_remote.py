"""The mqtt source, against a real Mosquitto."""

import asyncio
import json
import subprocess
from dataclasses import replace

import aiomqtt
import pytest
from hypothesis import given
from hypothesis import strategies as st

from merate.config import config_from_text
from merate_drivers.errors import ConfigError
from merate_drivers.events import Complaint, Connected, Disconnected, Dropped, Tick
from merate_drivers.remote import MAX_MESSAGE_BYTES, MAX_MESSAGES_PER_S, MAX_PACKET_BYTES, TickReader
from merate_drivers.stations import catalogue
from support import program
from support.broker import Broker
from support.ports import running

ROOF = replace(catalogue.station("DCF77"), name="roof")
GOOD = b'{"time": 1772323200, "station": "DCF77", "offset_s": 0.031}'


def source(folder, keys='clock = "utc"', broker="", site_clock="trusted", topic="ticks/#"):
    text = f"""
        [site]
        name = "x"
        clock = "{site_clock}"
        [[sources]]
        name = "far"
        driver = "mqtt"
        topic = "{topic}"
        stations = ["dcf77"]
        broker = {{ {broker} }}
        {keys}
    """
    return config_from_text(text, folder).make_drivers()[0]


async def publish(broker, *payloads, retain=False):
    async with aiomqtt.Client("127.0.0.1", broker.port) as client:
        for payload in payloads:
            await client.publish("ticks/roof", payload, qos=1, retain=retain)


@pytest.mark.parametrize(
    ("payload", "tick"),
    [
        (GOOD, Tick(1772323200, "roof", 0.031)),
        (
            b'{"time": "2026-03-01T00:00:00Z", "offset_s": -0.02, "snr_db": 12, "x": 1}',
            Tick(1772323200, "roof", -0.02, 12),
        ),
        (b"2026-03-01T01:00:00+01:00,ROOF,0.031250000001\n", Tick(1772323200, "roof", 0.031250000001)),
        (b"1772323200,,0.75", Tick(1772323201, "roof", -0.25)),
    ],
)
def test_json_and_plain_log_rows_are_ticks(payload, tick):
    assert TickReader([ROOF]).read(payload) == [tick]


@pytest.mark.parametrize(
    ("payload", "reason"),
    [
        (GOOD.replace(b"DCF77", b"MSF"), "other_station"),
        (GOOD.replace(b"200", b"200.5"), "unreadable"),
        (GOOD.replace(b"0.031", b"31"), "unreadable"),
        (b"1772323200,DCF77,nan", "unreadable"),
        (b'{"a":' + b"[" * 4000, "unreadable"),
        (GOOD + b" " * MAX_MESSAGE_BYTES, "too_long"),
    ],
)
def test_what_is_no_tick_is_counted_and_explained(payload, reason):
    dropped, complaint = TickReader([ROOF]).read(payload)
    assert (dropped, type(complaint)) == (Dropped(reason), Complaint)


def test_a_transmitters_name_does_not_choose_between_two_receivers():
    assert TickReader([ROOF, replace(ROOF, name="cellar")]).read(GOOD)[0] == Dropped("other_station")


values = st.one_of(
    st.none(), st.floats(), st.integers(), st.text(), st.datetimes().map(str), st.just(1772323200)
)
objects = st.fixed_dictionaries(
    {"time": values, "offset_s": st.floats(-3, 3) | values}, optional={"snr_db": values}
)


@given(
    st.one_of(
        st.binary(),
        objects.map(json.dumps).map(str.encode),
        st.tuples(values, values).map(lambda pair: "{},roof,{}".format(*pair).encode()),
    )
)
def test_any_message_is_a_sound_tick_or_a_drop(payload):
    event = TickReader([ROOF]).read(payload)[0]
    assert isinstance(event, Dropped) or (type(event.second) is int and -0.5 <= event.offset_s <= 0.5)


@pytest.mark.parametrize(
    ("options", "advice"),
    [({"keys": ""}, "whose second"), ({"site_clock": "free"}, "trusted"), ({"topic": "ticks/#/x"}, "topic")],
)
def test_a_configuration_that_cannot_work_is_refused(tmp_path, options, advice):
    with pytest.raises(ConfigError, match=advice):
        source(tmp_path, **options)


@pytest.mark.parametrize("clock", ["reference", "host", "own"])
def test_the_clock_is_the_sources_timescale(tmp_path, clock):
    assert source(tmp_path, f'clock = "{clock}"', site_clock="free").timescale == clock


async def test_ticks_come_through_a_restart_of_the_broker_and_stale_or_huge_ones_do_not(broker, tmp_path):
    await publish(broker, GOOD, retain=True)
    async with running(source(tmp_path, broker=f"port = {broker.port}")) as events:
        await events.count(Connected)
        await publish(broker, GOOD + b" " * 100 * MAX_PACKET_BYTES, GOOD + b" " * MAX_MESSAGE_BYTES, GOOD)
        assert await events.count(Tick) == [Tick(1772323200, "DCF77", 0.031)]
        assert events.of(Dropped) == [Dropped("retained"), Dropped("too_long")]
        broker.stop()
        await events.count(Disconnected)
        broker.start()
        await events.count(Connected, 2)
        await publish(broker, GOOD)
        await events.count(Tick, 2)


async def test_a_flood_is_cut_off(broker, tmp_path):
    async with running(source(tmp_path, broker=f"port = {broker.port}")) as events:
        await events.count(Connected)
        async with aiomqtt.Client("127.0.0.1", broker.port) as client:
            for _ in range(10 * MAX_MESSAGES_PER_S):
                await client.publish("ticks/roof", GOOD)
            assert "messages come a second" in (await events.count(Disconnected))[0].message
        assert Dropped("flood") in events


async def test_the_password_is_found_beside_the_configuration_when_it_appears(tmp_path):
    users = tmp_path / "users"
    await asyncio.to_thread(
        subprocess.run, [program("mosquitto_passwd"), "-b", "-c", users, "me", "s3cret"], check=True
    )
    broker = Broker(tmp_path, f"password_file {users}")
    broker.start()
    try:
        driver = source(tmp_path, broker=f'port = {broker.port}, username = "me", password_file = "secret"')
        async with running(driver) as events:
            assert "cannot read" in (await events.count(Disconnected))[0].message
            (tmp_path / "secret").write_text("s3cret\n")
            await events.count(Connected)
    finally:
        broker.stop()
