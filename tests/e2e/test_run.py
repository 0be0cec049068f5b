"""`merate run` as a process: signals, systemd's protocol, the last will and a disk that takes no more."""

import resource
import signal
import socket
import time
import uuid

import pytest

from support import merate, wait_until
from support.daemon import Daemon
from support.subscriber import Subscriber

SITE = """
[site]
name = "bench"
[solver]
epoch = "1s"
[stations.A]
tau = "10ms"
[stations.B]
tau = "20ms"
[[sources]]
name = "model"
driver = "simulated"
stations = ["A", "B"]
"""


def solved(daemon):
    return wait_until(lambda: daemon.metric("station_window_epochs", station="A"), "an estimate")


@pytest.fixture
def systemd():
    """A socket such as systemd listens on, and the environment that names it."""
    name = f"merate-test-{uuid.uuid4()}"
    with socket.socket(socket.AF_UNIX, socket.SOCK_DGRAM) as listener:
        listener.bind(f"\0{name}")
        listener.settimeout(60)
        yield listener, {"NOTIFY_SOCKET": f"@{name}", "WATCHDOG_USEC": "1000000"}


def told(listener, key, text=""):
    """The next message that has this key, with that text in its value."""
    deadline_s = time.monotonic() + 60
    while time.monotonic() < deadline_s:
        message = dict(line.split("=", 1) for line in listener.recv(4096).decode().splitlines())
        if key in message and text in message[key]:
            return message
    raise AssertionError(f"systemd was never told {key} {text}")


def test_systemd_hears_of_readiness_progress_reloads_and_stopping(tmp_path, systemd):
    listener, environment = systemd
    with Daemon(SITE, tmp_path, environment) as daemon:
        assert told(listener, "READY")["STATUS"].startswith("0 of 2 stations solved; no alerts")
        assert told(listener, "STATUS", "2 of 2 stations solved")["WATCHDOG"] == "1"
        count = solved(daemon)

        daemon.write_config(SITE.replace("epoch", "epok"))
        daemon.process.send_signal(signal.SIGHUP)
        assert 0 < int(told(listener, "RELOADING")["MONOTONIC_USEC"]) <= time.monotonic() * 1e6
        assert "reload refused" in told(listener, "READY")["STATUS"]
        assert "'epok'" in daemon.log()

        daemon.write_config(SITE.replace("10ms", "11ms"))
        daemon.process.send_signal(signal.SIGHUP)
        told(listener, "RELOADING")
        assert "refused" not in told(listener, "READY")["STATUS"]
        assert daemon.metric("station_tau_seconds", station="A") == 0.011
        assert daemon.metric("station_window_epochs", station="A") >= count

        daemon.stop()
        told(listener, "STOPPING")
        assert "Traceback" not in daemon.log()
    assert sorted(path.name for path in tmp_path.glob("merate.db*")) == ["merate.db", "merate.db.lock"]


def test_the_broker_says_offline_after_a_kill_a_freeze_and_a_stop(tmp_path, broker):
    with Subscriber(broker.port) as seen, Daemon(f"{SITE}[mqtt]\nport = {broker.port}\n", tmp_path) as daemon:

        def becomes(status):
            wait_until(lambda: seen.latest.get("merate/bench/status") == status, status)

        becomes("online")
        daemon.kill()
        becomes("offline")
        daemon.start()
        becomes("online")
        daemon.process.send_signal(signal.SIGSTOP)
        becomes("offline")
        daemon.process.send_signal(signal.SIGCONT)
        becomes("online")
        daemon.stop()
        becomes("offline")
        assert "Traceback" not in daemon.log()


def test_a_disk_that_takes_no_more_stops_nothing_and_loses_nothing(tmp_path):
    with Daemon(SITE, tmp_path) as daemon:

        def store_becomes(up):
            wait_until(
                lambda: daemon.metric("output_up", output="store") == up, f"the store's metric at {up}"
            )

        count = solved(daemon)
        # No file may grow past this, which is room for the log but not for another transaction.
        limit = resource.prlimit(daemon.process.pid, resource.RLIMIT_FSIZE, (4096, resource.RLIM_INFINITY))
        store_becomes(0)
        wait_until(lambda: solved(daemon) >= count + 3, "more epochs")
        assert "free space" in daemon.log()
        resource.prlimit(daemon.process.pid, resource.RLIMIT_FSIZE, limit)
        store_becomes(1)
        count = solved(daemon)
        daemon.stop()
    assert merate("export", "--config", daemon.config).stdout.count(",A,") >= count


def test_a_second_daemon_and_a_bad_configuration_end_with_their_own_statuses(tmp_path):
    with Daemon(SITE, tmp_path) as daemon:
        assert "already using" in merate("run", "--config", daemon.config, status=1).stderr
        daemon.write_config(f'{SITE}[webhook]\nurl_file = "absent"\n')
        assert "url_file" in merate("run", "--config", daemon.config, status=78).stderr
        daemon.process.send_signal(signal.SIGINT)
        assert daemon.process.wait(60) == 0
