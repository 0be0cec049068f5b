import re
from pathlib import Path

import pytest

from merate.install.contents import UDEV_RULES, UNIT, fit_unit, shipped_files
from merate_drivers import UserError
from merate_drivers.errors import ConfigError
from support import ROOT
from support.systemd import analyze, values, verify

SHIPPED = (ROOT / "systemd/merate.service").read_text()


@pytest.fixture
def unit(tmp_path):
    path = tmp_path / UNIT.name
    path.write_bytes(shipped_files()[UNIT])
    return path


def test_systemd_accepts_the_unit(unit):
    verify(unit)


def test_its_exposure_is_at_most_2_5(unit):
    report = analyze("security", "--offline=true", unit).stdout
    assert float(re.search(r"Overall exposure level for merate.service: ([\d.]+)", report)[1]) <= 2.5


def test_the_sandbox_leaves_the_instruments_within_reach():
    assert {f"char-{kind} rw" for kind in ("ttyUSB", "ttyACM", "ttyS", "pps", "alsa")} <= set(
        values(SHIPPED, "DeviceAllow")
    )
    assert values(SHIPPED, "SupplementaryGroups") == ["dialout audio"]
    # These would hide the devices, their groups or the clock's state, or break the sound library.
    for key in ("PrivateDevices", "PrivateUsers", "ProtectClock", "MemoryDenyWriteExecute"):
        assert not values(SHIPPED, key)
    assert b'SUBSYSTEM=="pps", GROUP="dialout", MODE="0660"\n' in shipped_files()[UDEV_RULES]


def test_a_faulty_configuration_is_not_retried():
    assert str(ConfigError.exit_status) in values(SHIPPED, "RestartPreventExitStatus")[0].split()


def test_no_secret_is_needed_to_start_and_each_is_in_the_manual():
    loaded, defaults = (
        [value.split(":")[0] for value in values(SHIPPED, key)] for key in ("LoadCredential", "SetCredential")
    )
    assert (
        loaded
        == defaults
        == re.findall(r'^\| `([\w-]+)` \| `\w+_file = "\1"`', (ROOT / "docs/install.md").read_text(), re.M)
    )


def test_only_code_that_the_sandbox_would_hide_is_bound_into_it():
    folders = [
        Path(each)
        for each in ("/usr", "/home/ada/merate/.venv", "/home/ada/merate", "/root/.pyenv", "/homework")
    ]
    unit = fit_unit(SHIPPED, ["/usr/bin/python3", "-m", "merate"], folders)
    assert values(unit, "BindReadOnlyPaths") == ["/home/ada/merate", "/root/.pyenv"]
    assert values(unit, "ExecStart") == ["/usr/bin/python3 -m merate run --config /etc/merate/merate.toml"]


def test_systemd_finds_a_program_whose_path_has_spaces_and_percent_signs(tmp_path):
    script = tmp_path / "my 100%n lab/merate"
    script.parent.mkdir()
    script.touch(0o755)
    (tmp_path / UNIT.name).write_text(fit_unit(SHIPPED, [str(script)], [script.parent]))
    verify(tmp_path / UNIT.name)


@pytest.mark.parametrize("folder", ["/opt/a\nUser=root", '/opt/"a"', "/opt/$HOME"])
def test_a_path_that_a_unit_cannot_hold_is_refused(folder):
    with pytest.raises(UserError, match="plainer path"):
        fit_unit(SHIPPED, [f"{folder}/merate"], [])
