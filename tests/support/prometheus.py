"""A real Prometheus and Alertmanager on loopback, run from the configuration that merate ships."""

import json
import subprocess
import urllib.parse
import urllib.request
from contextlib import contextmanager

import yaml

from support import ROOT, free_port, program, wait_until

SHIPPED = ROOT / "config/prometheus"
_DIRECT = urllib.request.build_opener(urllib.request.ProxyHandler({}))


def shipped(name):
    return yaml.safe_load((SHIPPED / name).read_text())


def ask(address, route, **parameters):
    with _DIRECT.open(f"http://{address}/api/v1/{route}?{urllib.parse.urlencode(parameters)}") as answer:
        return json.load(answer)["data"]


@contextmanager
def prometheus(folder, targets, alertmanager):
    """Yields its address. Everything is as shipped, but for the addresses and shorter waits."""
    config, rules = shipped("prometheus.yml"), shipped("merate.rules.yml")
    config["scrape_configs"][0] |= {"scrape_interval": "500ms", "static_configs": [{"targets": targets}]}
    config["alerting"]["alertmanagers"][0]["static_configs"] = [{"targets": [alertmanager]}]
    for group in rules["groups"]:
        group["interval"] = "500ms"
        for rule in group["rules"]:
            rule["for"] = "1s"
    (folder / config["rule_files"][0]).write_text(yaml.safe_dump(rules))
    options = ("--rules.alert.resend-delay=1s", f"--storage.tsdb.path={folder / 'tsdb'}")
    with _server("prometheus", folder, config, *options) as address:
        yield address


@contextmanager
def alertmanager(folder, webhook_url):
    config = shipped("alertmanager.yml")
    config["route"] |= {"group_wait": "0s", "group_interval": "1s"}
    config["receivers"][0]["webhook_configs"][0]["url"] = webhook_url
    options = ("--cluster.listen-address=", f"--storage.path={folder / 'silences'}")
    with _server("prometheus-alertmanager", folder, config, *options) as address:
        yield address


@contextmanager
def _server(name, folder, config, *options):
    address, path, log = f"127.0.0.1:{free_port()}", folder / f"{name}.yml", folder / f"{name}.log"
    path.write_text(yaml.safe_dump(config))
    command = [program(name), f"--config.file={path}", f"--web.listen-address={address}", *options]

    def ready():
        assert process.poll() is None, log.read_text()
        try:
            _DIRECT.open(f"http://{address}/-/ready").close()
        except OSError:
            return False
        return True

    with log.open("w") as errors, subprocess.Popen(command, stderr=errors) as process:
        try:
            wait_until(ready, f"{name} ready")
            yield address
        finally:
            process.kill()
