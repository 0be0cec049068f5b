import asyncio
import socket

import pytest

from merate.service import measurement
from merate.service.notify import status_line
from merate_drivers import Disconnected
from support.rig import eventually


@pytest.fixture
def messages(tmp_path, monkeypatch):
    """Gives what systemd has been sent since the last call."""
    monkeypatch.chdir(tmp_path)
    monkeypatch.setenv("NOTIFY_SOCKET", "notify")
    monkeypatch.setenv("WATCHDOG_USEC", "80000")
    with socket.socket(socket.AF_UNIX, socket.SOCK_DGRAM | socket.SOCK_NONBLOCK) as listener:
        listener.bind("notify")

        def drain():
            try:
                return listener.recv(4096).decode().splitlines() + drain()
            except BlockingIOError:
                return []

        yield drain


async def test_the_watchdog_is_fed_with_no_ticks_but_not_once_the_pipeline_hangs(rig, messages, monkeypatch):
    await rig.start()
    for _ in range(3):
        await eventually(lambda: "WATCHDOG=1" in messages(), "a feeding")
    hung = asyncio.Event()
    monkeypatch.setattr(measurement, "wait_for_event", lambda *_: hung.set() or asyncio.Future())
    await hung.wait()
    messages()
    for _ in range(20):
        await rig.json("/api/status")
        await asyncio.sleep(0.01)
    assert messages() == []


async def test_another_process_s_watchdog_is_not_fed(rig, messages, monkeypatch):
    monkeypatch.setenv("WATCHDOG_PID", "1")
    await rig.start()
    assert sorted(line.partition("=")[0] for line in messages()) == ["READY", "STATUS", "STATUS"]


async def test_the_status_line_names_alerts_and_faults_on_one_line(rig):
    await rig.start()
    await rig.raise_drift()
    rig.service.drivers["left"].emit(Disconnected("gone\nMAINPID=1"))
    line = status_line(rig.service.status())
    assert line.startswith("3 of 3 stations solved; ALERT: drift THREE")
    assert line.endswith("source left: gone MAINPID=1")
