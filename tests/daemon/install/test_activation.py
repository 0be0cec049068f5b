from merate.install.activation import activate


def test_each_command_is_tried_and_a_failure_is_explained(tmp_path, monkeypatch):
    # Stand-ins: the real ones would change the machine that runs the tests.
    for name, script in {
        "systemd-sysusers": f'echo "$@" > {tmp_path}/called',
        "systemctl": "echo no bus >&2; exit 1",
    }.items():
        (tmp_path / name).write_text(f"#!/bin/sh\n{script}\n")
        (tmp_path / name).chmod(0o755)
    monkeypatch.setenv("PATH", str(tmp_path))
    assert dict(activate()) == {
        "systemd-sysusers /etc/sysusers.d/merate.conf": None,
        "udevadm control --reload": "No such file or directory",
        "udevadm trigger --subsystem-match=pps": "No such file or directory",
        "systemctl daemon-reload": "no bus",
    }
    assert (tmp_path / "called").read_text() == "/etc/sysusers.d/merate.conf\n"
