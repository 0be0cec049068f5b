import asyncio
import tomllib

import msgspec
import pytest

from merate_drivers import Connected, Disconnected, Heartbeat, Site, Station, Tick
from merate_drivers.clock import HOST_CLOCK, NS_PER_S, SimulatedClock
from merate_drivers.registry import load_driver
from merate_drivers.units import decode_quantity

SITE = Site({"A": Station("A", tau_s=5e-3), "B": Station("B", frequency_hz=5e6, tau_s=9e-3)})
FAST = "speed = 2000\nstart = 1975-03-10T12:00:00Z\n"
START_S = 163_684_800


def make(text, site=SITE):
    kind = load_driver("simulated")
    table = {"name": "sim", "driver": "simulated", "stations": ["A", "B"], **tomllib.loads(text)}
    return kind(msgspec.convert(table, kind.settings_type, dec_hook=decode_quantity), site)


async def listen(driver, enough):
    events = []
    running = asyncio.create_task(driver.run(events.append))
    async with asyncio.timeout(60):
        while not enough(events) and not running.done():  # noqa: ASYNC110
            await asyncio.sleep(0.01)
    assert running.cancel(), running.result()
    return events


def ticks_in(events):
    return [event for event in events if isinstance(event, Tick)]


async def test_in_real_time_it_goes_by_the_hosts_clock_and_sends_no_tick_early():
    driver = make("")
    ticks = ticks_in(await listen(driver, ticks_in))
    assert driver.clock is HOST_CLOCK
    assert 0.5 <= HOST_CLOCK.time_ns() / NS_PER_S - ticks[-1].second < 30


async def test_accelerated_it_sends_every_tick_of_the_model_once():
    driver = make(FAST + 'every = "2s"')
    ticks = ticks_in(await listen(driver, lambda events: len(events) > 1500))
    model = driver.simulation.ticks(ticks[0].second, ticks[-1].second + 1, 2)
    assert [tick[:3] for tick in ticks] == [
        (second, "AB"[station], offset_s) for second, station, offset_s in zip(*model, strict=True)
    ]
    snrs_db = {tick.station: tick.snr_db for tick in ticks}
    assert snrs_db["A"] - snrs_db["B"] == pytest.approx(6, abs=0.1)  # short waves have twice the jitter
    assert START_S <= ticks[0].second < START_S + 86_400


async def test_an_outage_with_no_station_unplugs_the_source():
    driver = make(FAST + 'faults = [{ kind = "outage", after = "30min", lasts = "5min" }]')
    events = await listen(driver, lambda events: events.count(Connected()) == 2)
    unplugged = [type(event) for event in events].index(Disconnected)
    assert events[unplugged + 1] == Connected()
    assert not any(1800 <= tick.second - START_S < 2100 for tick in ticks_in(events))


async def test_with_no_station_heard_it_still_shows_life():
    driver = make(FAST + "paths = { A = { missing = 1 }, B = { missing = 1 } }")
    assert (await listen(driver, lambda events: len(events) > 1))[:2] == [Connected(), Heartbeat()]


@pytest.mark.parametrize("step_s", [-(10**7), 10**7])
async def test_it_follows_a_step_of_the_clock_without_a_flood_or_a_wait(step_s):
    driver = make(FAST)

    def stepped_and_followed(events):
        if ticks_in(events) and not before:
            before.append(len(events))
            driver.clock = SimulatedClock(START_S + step_s, 2000)
        return before and ticks_in(events[before[0] :])

    before = []
    events = await listen(driver, stepped_and_followed)
    assert ticks_in(events[before[0] :])[0].second == pytest.approx(START_S + step_s, abs=86_400)


def test_a_path_is_typical_of_its_band_unless_given():
    paths = make('paths.A = { delay = "4ms", closes = "day" }').simulation.paths
    assert (paths["A"].delay_s, paths["A"].closes) == (4e-3, "day")
    assert 0 < abs(paths["B"].delay_s - 9e-3) < 1e-3
    assert paths["B"].night_rise_s > 10 * paths["A"].night_rise_s


def test_a_trusted_clock_is_true_and_a_free_one_wanders():
    assert make("", Site(SITE.stations, trusted_clock=True)).simulation.true_clock_s(START_S) == 0
    assert len(set(make("").simulation.true_clock_s([START_S, START_S + 3600]))) == 2


@pytest.mark.parametrize(
    ("text", "complaint"),
    [
        ("stations = []", "at least one station"),
        ("speed = 0", "`speed` must lie"),
        ("speed = nan", "`speed` must lie"),
        ('every = "1.5s"', "whole number"),
        ("clock_rate_ppm = inf", "within ±1000"),
        ("paths.A = { wild = 2 }", "`wild` is a share"),
        ('paths.A = { jitter = "-1ms" }', "`jitter` cannot be negative"),
        ("paths.C = {}", "'C' has a path or a fault"),
        ('faults = [{ kind = "ramp", after = "1h", station = "A", size = "1ms" }]', "needs `over`"),
        ('faults = [{ kind = "clock_step", after = "1h", station = "A", size = "1ms" }]', "no `station`"),
    ],
)
def test_settings_that_cannot_work_are_refused(text, complaint):
    with pytest.raises(msgspec.ValidationError, match=complaint):
        make(text)
