import os
import pty
import re
import signal
import socket
import subprocess
from contextlib import suppress

import pytest

from merate.demo.scenario import SPEED, START_S
from support import MERATE, merate, wait_until
from support.daemon import fetch
from support.demo import demo

# Table IV of the report, in ms.
CORRECTED_MS = {"HBG": 2.8, "DIZ": 3.5, "IBF": 2.9, "FTA91": 3.2, "MSF": 5.0, "FTK77": 3.8, "RWM": 9.3}


def test_it_shows_estimates_beside_the_truth_then_catches_the_drift_though_its_port_is_taken(tmp_path):
    with socket.create_server(("127.0.0.1", 0)) as taken, demo(tmp_path, taken.getsockname()[1]) as running:
        assert fetch(running.url + "healthz")[0] == 200
        caught = wait_until(
            lambda: re.search(r"(\d\d):(\d\d) Drift alert firing: (\w+)", running.output()), "an alert", 120
        )
        running.process.send_signal(signal.SIGINT)
        assert running.process.wait(60) == 0
    assert caught[3] == "MSF"
    real_s = (int(caught[1]) * 3600 + int(caught[2]) * 60 - START_S % 86400) / SPEED
    assert real_s < 45
    output = running.output()
    assert output.count("alert firing") == 1
    assert output.index("Truth: MSF") < caught.start()
    for name, corrected_ms in CORRECTED_MS.items():
        _, _, delay_ms, _, truth_ms, _, state = re.search(rf"^{name} (.*)", output, re.MULTILINE)[1].split()
        assert (round(float(truth_ms), 1), state) == (corrected_ms, "ok")
        assert float(delay_ms) == pytest.approx(float(truth_ms), abs=0.1)
    assert "\x1b" not in output
    assert not list(running.temporary.iterdir())


def test_on_a_terminal_it_redraws_one_table_and_ends_by_itself(tmp_path):
    ours, theirs = pty.openpty()
    command = [*MERATE, "demo", "--port", "0", "--duration", "2s"]
    environment = os.environ | {"TERM": "xterm", "COLUMNS": "80", "LINES": "24"}
    with subprocess.Popen(command, stdout=theirs, stderr=theirs, env=environment, cwd=tmp_path) as process:
        os.close(theirs)
        shown = b""
        with suppress(OSError):  # EIO, once the demo has closed its end
            while more := os.read(ours, 65536):
                shown += more
    os.close(ours)
    assert process.returncode == 0, shown
    cursor_up, hide_cursor, show_cursor = b"\x1b[1A", b"\x1b[?25l", b"\x1b[?25h"
    assert b"FTK77" in shown and cursor_up in shown
    assert shown.rindex(show_cursor) > shown.rindex(hide_cursor)
    assert not list(tmp_path.iterdir())


def test_closing_its_terminal_leaves_no_file(tmp_path):
    with demo(tmp_path) as running:
        running.process.send_signal(signal.SIGHUP)
        assert running.process.wait(60) == 0
    assert not list(running.temporary.iterdir())


def test_a_duration_needs_its_unit():
    assert "needs a number and a unit" in merate("demo", "--duration", "5", status=2).stderr
