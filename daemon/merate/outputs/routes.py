"""The HTTP routes, all read-only. A test keeps docs/http.md in step with them."""

import asyncio
from collections.abc import Awaitable, Callable
from concurrent.futures import Executor
from pathlib import Path
from typing import Any, TypeVar

import msgspec
from aiohttp import web

from merate.files.times import parse_date
from merate.outputs.prometheus import CONTENT_TYPE, render_metrics
from merate.outputs.status import Status, status_json
from merate.store.errors import StoreError
from merate.store.reader import StoreReader
from merate.timestamps import iso_time
from merate_drivers.units import parse_duration

T = TypeVar("T")
Handler = Callable[[web.Request], Awaitable[web.StreamResponse]]

PAGE_FOLDER = Path(__file__).resolve().parents[1] / "page"
_PAGE_TYPES = {".html": "text/html", ".css": "text/css", ".js": "text/javascript", ".svg": "image/svg+xml"}
_HEADERS = {
    "Content-Security-Policy": "default-src 'self'; style-src 'self' 'unsafe-inline'; img-src 'self' data:",
    "X-Content-Type-Options": "nosniff",
    "Cache-Control": "no-cache",
    "Server": "merate",
}
SHORTEST_RANGE_S, LONGEST_RANGE_S = 60, 3660 * 86400
FEWEST_POINTS, USUAL_POINTS, MOST_POINTS = 10, 400, 1000
MOST_EVENTS = 1000


class _BadParameterError(Exception):
    pass


def _json(document: Any, status: int = 200) -> web.Response:
    return web.Response(body=msgspec.json.encode(document), status=status, content_type="application/json")


def _count(request: web.Request, name: str, least: int, usual: int, most: int) -> int:
    text = request.query.get(name, str(usual))
    if not (text.isdecimal() and len(text) <= len(str(most)) and least <= int(text) <= most):
        raise _BadParameterError(f"{name} must be a whole number from {least} to {most}")
    return int(text)


def _period(request: web.Request, now_s: float) -> tuple[float, float]:
    try:
        range_s: float = parse_duration(request.query.get("range", "1h"))
    except ValueError:
        range_s = 0
    if not SHORTEST_RANGE_S <= range_s <= LONGEST_RANGE_S:
        raise _BadParameterError("range must be a length of time from 1min to 3660d, such as 24h")
    try:
        end_s = parse_date(request.query["end"]) if "end" in request.query else now_s
    except ValueError:
        raise _BadParameterError("end must be a time such as 2026-03-01T12:00:00Z") from None
    return end_s - range_s, end_s


@web.middleware
async def _explain(request: web.Request, handler: Handler) -> web.StreamResponse:
    try:
        return await handler(request)
    except _BadParameterError as error:
        return _json({"error": str(error)}, 400)
    except StoreError as error:
        return _json({"error": str(error)}, 503)


async def _add_headers(request: web.Request, response: web.StreamResponse) -> None:
    response.headers.update(_HEADERS)


def _page_file(path: Path) -> Handler:
    body = path.read_bytes()

    async def serve(request: web.Request) -> web.Response:
        return web.Response(body=body, content_type=_PAGE_TYPES[path.suffix], charset="utf-8")

    return serve


class Routes:
    def __init__(self, status: Callable[[], Status], store_path: Path, reading_thread: Executor) -> None:
        self._status = status
        self._store_path = store_path
        self._reading_thread = reading_thread

    def application(self) -> web.Application:
        application = web.Application(middlewares=[_explain])
        application.on_response_prepare.append(_add_headers)
        add = application.router.add_get
        add("/metrics", self._metrics)
        add("/healthz", self._health)
        add("/api/status", self._present)
        add("/api/history", self._history)
        add("/api/alerts", self._alerts)
        for path in PAGE_FOLDER.glob("*"):
            if path.suffix in _PAGE_TYPES:
                add("/" if path.name == "index.html" else f"/{path.name}", _page_file(path))
        return application

    async def _metrics(self, request: web.Request) -> web.Response:
        return web.Response(body=render_metrics(self._status()), headers={"Content-Type": CONTENT_TYPE})

    async def _health(self, request: web.Request) -> web.Response:
        status = self._status()
        problems = status.problems()
        word = "stuck" if status.stuck else "degraded" if problems else "ok"
        return _json({"status": word, "problems": problems}, 503 if status.stuck else 200)

    async def _present(self, request: web.Request) -> web.Response:
        return _json(status_json(self._status()))

    async def _history(self, request: web.Request) -> web.Response:
        status = self._status()
        start_s, end_s = _period(request, status.now_s)
        points = _count(request, "points", FEWEST_POINTS, USUAL_POINTS, MOST_POINTS)
        names = list(status.snapshot.stations)
        history = await self._read(lambda store: store.history(names, start_s, end_s, points))
        steps = range(len(history.clock_offsets_s))
        return _json(
            {
                "start": iso_time(start_s),
                "end": iso_time(end_s),
                "step_s": history.step_s,
                "times": [iso_time(history.start_s + (step + 0.5) * history.step_s) for step in steps],
                "clock_offset_s": history.clock_offsets_s,
                "stations": [{"name": name, **series} for name, series in history.stations.items()],
            }
        )

    async def _alerts(self, request: web.Request) -> web.Response:
        start_s, end_s = _period(request, self._status().now_s)
        limit = _count(request, "limit", 1, MOST_EVENTS, MOST_EVENTS)
        events = (await self._read(lambda store: store.events(start_s, end_s, limit + 1)))[::-1]
        return _json(
            {"events": [each.to_json() for each in events[:limit]], "truncated": len(events) > limit}
        )

    async def _read(self, query: Callable[[StoreReader], T]) -> T:
        def read() -> T:
            with StoreReader(self._store_path) as store:
                return query(store)

        return await asyncio.get_running_loop().run_in_executor(self._reading_thread, read)
