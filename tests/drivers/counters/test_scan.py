import random
import socket
import subprocess
import time
from contextlib import closing

import pytest
from pytest import approx

from merate_drivers.contract import Site
from merate_drivers.counters.scan import Scanner, ScanSettings
from merate_drivers.emulation.emulator import Emulator, Output
from merate_drivers.errors import UserError
from merate_drivers.events import Complaint, Dropped, Tick
from merate_drivers.stations import catalogue
from merate_drivers.stations.model import Station
from merate_drivers.transports.parser import Record
from support import free_port, program, wait_until
from support.counters import START, line, replay, stamp
from support.ports import emulated, make_driver, running

DELAYS_S = {"X": 0.012, "Y": 0.031, "Z": 0.0335}
FREQUENCIES_HZ = {"X": 5_000_000, "Y": 9_996_000, "Z": 15_000_000}
SITE = Site({name: Station(name, frequency_hz=hertz) for name, hertz in FREQUENCIES_HZ.items()})


@pytest.mark.parametrize(
    ("driver", "keys", "form"),
    [
        ("scpi", {}, lambda second, delay_s: f"{delay_s:.9E}"),
        (
            "ticc",
            {"reference": "A"},
            lambda second, delay_s: f"{second + 7.2:.9f} chA\r\n{second + 7.2 + delay_s:.9f} chB",
        ),
    ],
)
def test_each_visit_gives_its_stations_ticks_and_settling_gives_none(driver, keys, form):
    records, rng = [], random.Random(2)
    for second in range(600):
        name, into_visit = "XYZ"[second // 10 % 3], second % 10
        if into_visit in (0, 2):
            records.append(Record(stamp(second - 0.1), name if into_visit else ""))
        # While it settles, the receiver still gives the previous station.
        delay_s = DELAYS_S[name if into_visit >= 2 else "XYZ"[(second // 10 - 1) % 3]] + rng.gauss(0, 2e-4)
        records.append(line(second + delay_s + 0.003, form(second, delay_s)))
    outcome = replay(make_driver(driver, SITE, scan={"stations": list("XYZ")}, **keys), records)
    assert outcome.drops["retuning"] == 120
    assert len(outcome.ticks) >= 470
    assert outcome.offsets_s == approx([DELAYS_S[tick.station] for tick in outcome.ticks], abs=1e-3)


def test_a_station_that_sends_no_ticks_now_is_passed_over():
    stations = [catalogue.station("RWM"), catalogue.station("WWV")]
    scanner = Scanner(ScanSettings(stations=("RWM", "WWV")), stations)

    def visited(minute):
        return [scanner.visit_at(START + 60 * minute + second)[0].name for second in (0, 10, 20, 30)]

    assert visited(12) == ["RWM", "WWV", "RWM", "WWV"]
    assert visited(3) == ["WWV"] * 4


@pytest.mark.parametrize(
    ("scan", "said"),
    [
        ({"stations": ["NOWHERE"]}, "needs a `frequency`"),
        ({"stations": ["WWV", "WWVH"]}, "same frequency"),
        ({"stations": ["WWV"], "dwell": "3s"}, "longer than `settle`"),
        ({"stations": ["WWV"], "mode": "AM\nT 1"}, "mode"),
        ({"stations": ["WWV"], "rigctld": "4532"}, "port number"),
    ],
)
def test_a_scan_that_cannot_work_is_refused(scan, said):
    with pytest.raises(UserError, match=said):
        make_driver("hp53131", scan=scan)


class Rigctld:
    """Hamlib's own daemon, with its dummy radio."""

    def __init__(self):
        self.port, self.process = free_port(), None

    def start(self):
        self.process = subprocess.Popen(
            [program("rigctld"), "-m", "1", "-T", "127.0.0.1", "-t", str(self.port)]
        )
        wait_until(lambda: self.ask("f"), "rigctld answering")

    def ask(self, command):
        try:
            with socket.create_connection(("127.0.0.1", self.port), timeout=10) as connection:
                connection.sendall(f"{command}\n".encode())
                return connection.makefile().readline().strip()
        except OSError:
            return ""

    def close(self):
        if self.process:
            self.process.kill()
            self.process.wait()


async def test_a_real_rigctld_is_retuned_and_the_ticks_follow_its_dial():
    class Receiver(Emulator):
        def second(self, second):
            time.sleep(0.3)  # the dial, well clear of the moment at which it is turned
            tuned = {str(hertz): name for name, hertz in FREQUENCIES_HZ.items()}.get(rig.ask("f"))
            return [Output(0.3, f"{DELAYS_S[tuned]}\n".encode())] if tuned else []

    with closing(Rigctld()) as rig, emulated(lambda: Receiver(None)) as port:
        scan = {
            "stations": ["X", "Y"],
            "rigctld": f"127.0.0.1:{rig.port}",
            "dwell": "6s",
            "settle": "1s",
            "mode": "AM",
        }
        async with running(make_driver("line", SITE, port=port, scan=scan)) as events:
            assert "refuses the connection" in (await events.count(Complaint))[0].message
            rig.start()
            await events.until(
                lambda: {tick.station for tick in events.of(Tick)} == {"X", "Y"}, "both stations"
            )
            ticks = events.of(Tick)
            assert rig.ask("m") == "AM"

            def dial_is_noticed():
                if 2 < time.time() % 6 < 2.5:  # in mid-visit
                    rig.ask("F 7000000")
                return any("retuned" in complaint.message for complaint in events.of(Complaint))

            await events.until(dial_is_noticed, "a hand on the dial")
    assert [tick.offset_s for tick in ticks] == approx([DELAYS_S[tick.station] for tick in ticks])
    assert any(drop.reason == "retuning" for drop in events.of(Dropped))
