"""The daemon on live sound."""

import json
import re
import subprocess

import pytest

from support import MERATE, ROOT, wait_until
from support.daemon import Daemon
from support.sound import arrival, playing

DELAYS_S = {"WWV": 0.00561, "WWVH": 0.01342}


def test_the_example_site_publishes_both_delays_from_one_stereo_stream(tmp_path):
    example = (ROOT / "config/sites/wwv-soundcard.toml").read_text()
    config = re.sub(r"(?m)^command = .*$", f"path = {json.dumps(str(tmp_path / 'fifo'))}", example)
    heard = [
        arrival("WWV", DELAYS_S["WWV"], 0.2, 0.05, programme=True),
        arrival("WWV", DELAYS_S["WWV"] + 0.0016, 0.1, programme=True),
        arrival("WWVH", DELAYS_S["WWVH"], 0.1, 0.05, programme=True),
    ]
    with (
        playing(tmp_path / "fifo", *heard, rate_hz=48_000, noise=0.02, clock_error=1e-4),
        Daemon(config + '\n[solver]\nepoch = "2s"\n', tmp_path) as daemon,
    ):
        for name, delay_s in DELAYS_S.items():
            published_s = wait_until(
                lambda name=name: daemon.metric("station_delay_seconds", station=name), name, 120
            )
            assert published_s == pytest.approx(delay_s, abs=20e-6)
            assert 15 < daemon.metric("station_snr_decibels", station=name) < 45
        assert daemon.metric("source_up", source="receiver") == 1
        assert "WWV arrives by more than one path" in daemon.log()
        daemon.stop()


def test_the_emulator_plays_what_its_printed_source_reads(tmp_path):
    command = [*MERATE, "emulate", "audio", "--station", "DCF77", "--delay", "2ms"]
    with subprocess.Popen(command, stdout=subprocess.PIPE, text=True) as emulator:
        try:
            source = ""
            while "stations = " not in source:
                line = emulator.stdout.readline()
                assert line
                source += line
            with Daemon(
                f'[site]\nname = "bench"\nclock = "trusted"\n[solver]\nepoch = "1s"\n{source}', tmp_path
            ) as daemon:
                published_s = wait_until(lambda: daemon.metric("station_delay_seconds"), "a delay", 120)
        finally:
            emulator.terminate()
    assert published_s == pytest.approx(0.002, abs=20e-6)
