"""The real daemon, as a process."""

import json
import os
import re
import subprocess
import urllib.error
import urllib.request
from pathlib import Path

from prometheus_client.parser import text_string_to_metric_families

from support import MERATE, free_port, wait_until

_DIRECT = urllib.request.build_opener(urllib.request.ProxyHandler({}))


def fetch(url, **options):
    """The status and the body, whatever the status."""
    try:
        with _DIRECT.open(urllib.request.Request(url, **options), timeout=30) as answer:
            return answer.status, answer.read().decode()
    except urllib.error.HTTPError as refusal:
        with refusal:
            return refusal.code, refusal.read().decode()


def metric_value(scrape, name, **labels):
    """Of the first series that has those labels; None if there is none. `name` leaves out `merate_`."""
    for family in text_string_to_metric_families(scrape):
        for sample in family.samples:
            if sample.name == f"merate_{name}" and labels.items() <= sample.labels.items():
                return sample.value
    return None


class Daemon:
    """`merate run` on a configuration, given as a path or as text. Text with no [http] gets a free port."""

    def __init__(self, config, folder, env=None, **options):
        self._listen = f'\n[http]\nlisten = "127.0.0.1:{free_port()}"\n'
        self.config = config if isinstance(config, Path) else folder / "merate.toml"
        if not isinstance(config, Path):
            self.write_config(config)
        self._log_path = folder / f"{self.config.stem}.log"
        self._options = {"env": os.environ | (env or {}), **options}
        self.process = self.url = None

    def __enter__(self):
        try:
            self.start()
        except BaseException:
            self.kill()
            raise
        return self

    def __exit__(self, *_):
        self.kill()

    def write_config(self, text):
        self.config.write_text(text if "[http]" in text else text + self._listen)

    def launch(self):
        """Without waiting. The log starts afresh."""
        with self._log_path.open("w") as log:
            command = [*MERATE, "run", "--config", self.config]
            self.process = subprocess.Popen(command, stdout=log, stderr=log, **self._options)

    def start(self):
        def announced():
            assert self.process.poll() is None, self.log()
            return re.search(r"; see (http://\S+)/\n", self.log())

        self.launch()
        self.url = wait_until(announced, "the daemon listening")[1]

    def stop(self):
        self.process.terminate()
        assert self.process.wait(60) == 0, self.log()

    def kill(self):
        self.process.kill()
        self.process.wait()

    def log(self):
        return self._log_path.read_text()

    def get(self, path):
        status, body = fetch(self.url + path)
        assert status == 200, body
        return body

    def json(self, path):
        return json.loads(self.get(path))

    def metric(self, name, **labels):
        return metric_value(self.get("/metrics"), name.removeprefix("merate_"), **labels)
