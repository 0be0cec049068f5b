"""Starts, replaces and stops the outputs that the configuration asks for."""

import asyncio
import logging
from collections.abc import Callable, Mapping, Sequence
from functools import partial
from typing import Any, NamedTuple

from merate.config import Config
from merate.config.sources import is_simulated
from merate.core.results import Alert, Snapshot
from merate.outputs.base import Health, Output
from merate.outputs.chrony import ChronyOutput
from merate.outputs.outbox import Outbox
from merate.service.tasks import Supervised
from merate_drivers.broker import BrokerLogin
from merate_drivers.contract import Driver
from merate_drivers.errors import ConfigError

_log = logging.getLogger(__name__)


class Plan(NamedTuple):
    """An output that is ready to start: its secrets have been read."""

    identity: object
    """A reload leaves an output alone while this is the same."""
    make: Callable[[Outbox], Output]


def check_outputs(config: Config, drivers: Sequence[Driver[Any]]) -> dict[str, Plan]:
    """Raises ConfigError for an output that could never work. Nothing is connected to."""
    plans = {}
    for name, plan in (("mqtt", _plan_mqtt), ("webhook", _plan_webhook), ("chrony", _plan_chrony)):
        try:
            if planned := plan(config, drivers):
                plans[name] = planned
        except ConfigError as error:
            raise ConfigError(f"{config.path}: [{name}] {error}") from None
    return plans


def _plan_mqtt(config: Config, drivers: Sequence[Driver[Any]]) -> Plan | None:
    if not config.mqtt:
        return None
    from merate.outputs.mqtt import MqttOutput

    login, site = BrokerLogin(config.mqtt), config.settings.site
    return Plan((config.mqtt, site, login.fingerprint), partial(MqttOutput, config.mqtt, login, site))


def _plan_webhook(config: Config, drivers: Sequence[Driver[Any]]) -> Plan | None:
    if not config.webhook:
        return None
    from merate.outputs.webhook import WebhookOutput

    url, site = config.webhook.read_url(), config.settings.site
    return Plan((url, site), partial(WebhookOutput, url, site))


def _plan_chrony(config: Config, drivers: Sequence[Driver[Any]]) -> Plan | None:
    if not config.chrony:
        return None
    if config.settings.trusted_clock:
        raise ConfigError(
            'a trusted clock is taken to be right, so no offset is solved; set clock = "free" under [site], '
            "or remove [chrony]"
        )
    for driver in drivers:
        source = f"source {driver.settings.name!r}"
        if is_simulated(driver.settings):
            raise ConfigError(f"{source} is simulated, so its offset is invented; remove [chrony]")
        if driver.timescale == "own":
            raise ConfigError(
                f"{source} counts from its own arbitrary second, which is not this computer's; "
                "give it a reference pulse, or remove [chrony]"
            )
        if driver.timescale == "reference" and not config.host_is_site_clock:
            raise ConfigError(
                f"{source} measures its reference pulse, not this computer's clock; if the computer follows "
                "that pulse, set host_is_site_clock = true under [site], and otherwise remove [chrony]"
            )
    path = config.chrony.socket
    return Plan(path, lambda outbox: ChronyOutput(path, outbox.health))


class _Running(NamedTuple):
    identity: object
    output: Output
    task: Supervised


class Outputs:
    """The observer that stands for them all."""

    def __init__(self, save: Callable[[str, Callable[[], Any]], None]) -> None:
        self._save = partial(save, "outboxes", self._to_json)
        self._outboxes: dict[str, Outbox] = {}
        self._running: dict[str, _Running] = {}

    @property
    def health(self) -> list[Health]:
        return [running.output.health for running in self._running.values()]

    def restore(self, documents: Mapping[str, Any]) -> None:
        for name, saved in documents.get("outboxes", {}).items():
            self._outbox(name).restore(saved)

    async def apply(self, plans: Mapping[str, Plan]) -> None:
        leaving = {
            name: running
            for name, running in self._running.items()
            if name not in plans or plans[name].identity != running.identity
        }
        # Until they are replaced they go on taking alerts, into the outboxes that their successors inherit.
        await asyncio.gather(*(running.task.stop() for running in leaving.values()))
        for name in leaving:
            del self._running[name]
        for name, plan in plans.items():
            if name not in self._running:
                output = plan.make(self._outbox(name))
                self._running[name] = _Running(
                    plan.identity, output, Supervised(name, output.run, output.health.fail)
                )

    def publish(self, snapshot: Snapshot) -> None:
        self._each(lambda output: output.publish(snapshot))

    def announce(self, alert: Alert) -> None:
        self._each(lambda output: output.announce(alert))

    def _each(self, call: Callable[[Output], None]) -> None:
        for name, running in self._running.items():
            try:
                call(running.output)
            except Exception:
                _log.exception("%s crashed", name)
                running.output.health.fail("it crashed; this is a bug, so please report the log")

    def _outbox(self, name: str) -> Outbox:
        if name not in self._outboxes:
            self._outboxes[name] = Outbox(Health(name), self._save)
        return self._outboxes[name]

    def _to_json(self) -> dict[str, Any]:
        return {name: outbox.to_json() for name, outbox in self._outboxes.items()}
