"""`merate demo`, as a process whose output goes to a file."""

import os
import re
import subprocess
from contextlib import contextmanager
from types import SimpleNamespace

from support import MERATE, wait_until


@contextmanager
def demo(folder, port=0):
    """Its temporary files go to `folder`/temporary."""
    path, temporary = folder / "demo.txt", folder / "temporary"
    temporary.mkdir()
    command, environment = [*MERATE, "demo", "--port", str(port)], os.environ | {"TMPDIR": str(temporary)}

    def announced():
        assert process.poll() is None, path.read_text()
        return re.search(r"status page is at (\S+) ", path.read_text())

    with path.open("w") as out, subprocess.Popen(command, stdout=out, stderr=out, env=environment) as process:
        try:
            url = wait_until(announced, "the demo's address", 120)[1]
            yield SimpleNamespace(url=url, process=process, output=path.read_text, temporary=temporary)
        finally:
            process.kill()
