"""Posts each alert as JSON, in order, until the receiver takes it."""

import asyncio
import os
from urllib.parse import urlsplit

import aiohttp

from merate.core.results import Alert, Snapshot
from merate.outputs.base import Output
from merate.outputs.outbox import Event, Outbox

RETRY_DELAYS_S = (1.0, 2.0, 5.0, 10.0, 30.0, 60.0)
ANSWER_TIMEOUT_S = 10.0
# These refuse the one message. Trying it for ever would hold back all that follow.
_NEVER_ACCEPTED = (400, 413, 415, 422)


class WebhookOutput(Output):
    def __init__(self, url: str, site: str, outbox: Outbox) -> None:
        self.health = outbox.health
        self.health.problem = None
        self._url = url
        # The rest of a URL is often a secret.
        self._host = urlsplit(url).hostname
        self._site = site
        self._outbox = outbox
        self._news = asyncio.Event()

    def announce(self, alert: Alert) -> None:
        self._outbox.add(alert.to_json())

    def publish(self, snapshot: Snapshot) -> None:
        if self._outbox.first():
            self._news.set()

    async def run(self) -> None:
        failures = 0
        while True:
            self._news.clear()
            if not (event := self._outbox.first()):
                await self._news.wait()
            elif await self._settled(event):
                self._outbox.remove(event)
                failures = 0
            else:
                await asyncio.sleep(RETRY_DELAYS_S[min(failures, len(RETRY_DELAYS_S) - 1)])
                failures += 1

    async def _settled(self, event: Event) -> bool:
        try:
            status = await self._post(event)
        except (aiohttp.ClientError, OSError, ValueError) as error:
            self.health.fail(f"cannot reach {self._host} ({_cause(error)}); alerts wait for it")
            return False
        if 200 <= status < 300:
            self.health.recover()
        elif status in _NEVER_ACCEPTED:
            self.health.dropped += 1
            self.health.fail(f"{self._host} refused an alert with status {status}; check that it takes JSON")
        else:
            self.health.fail(f"{self._host} answers with status {status}; check the URL. Alerts wait for it")
            return False
        return True

    async def _post(self, event: Event) -> int:
        text = f"{self._site}: {event['kind']} {event['state']}: {event['message']}"
        # Chat services read <...> as a link or a mention.
        text = text.replace("<", "‹").replace(">", "›")
        async with (
            aiohttp.ClientSession(timeout=aiohttp.ClientTimeout(ANSWER_TIMEOUT_S)) as session,
            session.post(
                self._url, json={**event, "site": self._site, "text": text}, allow_redirects=False
            ) as answer,
        ):
            return answer.status


def _cause(error: Exception) -> str:
    """Never the error's own text, which may quote the URL."""
    if isinstance(error, TimeoutError):
        return "no answer in time"
    if isinstance(error, aiohttp.ClientSSLError):
        return "TLS failed: check its certificate"
    if isinstance(error, OSError):
        return os.strerror(error.errno) if error.errno and error.errno > 0 else "its name is not known"
    return "it did not answer in HTTP"
