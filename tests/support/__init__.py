"""What the tests share: real parts on loopback, and the installed command."""

import shutil
import socket
import subprocess
import sys
import time
from pathlib import Path

ROOT = Path(__file__).resolve().parents[2]
MERATE = [sys.executable, "-m", "merate"]


def free_port():
    with socket.create_server(("127.0.0.1", 0)) as probe:
        return probe.getsockname()[1]


def program(name):
    """The path of a real program that a test needs. A missing one fails the test."""
    path = shutil.which(name) or shutil.which(name, path=f"{Path(sys.executable).parent}:/usr/sbin:/sbin")
    assert path, f"{name} is not installed: `make test` installs it"
    return path


def wait_until(holds, what, timeout_s=60):
    deadline = time.monotonic() + timeout_s
    while not (result := holds()):
        assert time.monotonic() < deadline, f"not within {timeout_s} s: {what}"
        time.sleep(0.05)
    return result


def merate(*arguments, status=0, **options):
    """Run the command to its end, and check its status and that it showed no traceback."""
    done = subprocess.run([*MERATE, *map(str, arguments)], capture_output=True, text=True, **options)
    assert "Traceback" not in done.stderr, done.stderr
    assert done.returncode == status, done.stderr
    return done
