"""A real chronyd. With -x it never touches the clock, and it has no network source and no port."""

import subprocess
import tempfile
from contextlib import contextmanager
from pathlib import Path

from support import program, wait_until


@contextmanager
def running_chronyd(refclock="poll 6"):
    """Its folder, with the socket `sock` of the reference clock RDIO, and in time `refclocks.log`."""
    with tempfile.TemporaryDirectory() as name:  # short enough for a socket's address
        folder = Path(name)
        (folder / "chrony.conf").write_text(
            f"refclock SOCK {folder}/sock refid RDIO {refclock} noselect\nport 0\ncmdport 0\n"
            f"bindcmdaddress /\npidfile {folder}/pid\nlogdir {folder}\nlog refclocks\n"
        )
        command = [program("chronyd"), "-x", "-d", "-U", "-u", folder.owner(), "-f", folder / "chrony.conf"]
        with subprocess.Popen(command, stderr=subprocess.DEVNULL) as process:
            try:
                wait_until((folder / "sock").exists, "chronyd's socket")
                yield folder
            finally:
                process.kill()
