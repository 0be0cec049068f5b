"""The Unix socket beside the store, through which `merate accept` reaches the daemon.

Whoever may write to the socket may accept, so the HTTP port can stay read-only.
"""

import asyncio
import logging
import os
import socket
from collections.abc import Awaitable, Callable, Iterator
from contextlib import closing, contextmanager, suppress
from pathlib import Path

import msgspec

from merate.store.keeper import beside
from merate_drivers.errors import UserError

MAX_REASON_CHARACTERS = 500
_MAX_MESSAGE_BYTES = 16_384
_REQUEST_TIMEOUT_S = 5.0
_ANSWER_TIMEOUT_S = 30.0
_OWNER_AND_GROUP = 0o660

_log = logging.getLogger(__name__)


class AcceptRequest(msgspec.Struct, forbid_unknown_fields=True):
    station: str
    reason: str


class AcceptAnswer(msgspec.Struct):
    station: str = ""
    change_s: float = 0.0
    stored: bool = False
    error: str | None = None


@contextmanager
def _short_address(path: Path) -> Iterator[str]:
    """A socket's address holds 107 bytes, and a folder's path may be longer."""
    folder = os.open(path.parent, os.O_PATH)
    try:
        yield f"/proc/self/fd/{folder}/{path.name}"
    finally:
        os.close(folder)


def request_accept(store_path: Path, request: AcceptRequest) -> AcceptAnswer:
    path = beside(store_path, ".sock")
    try:
        with socket.socket(socket.AF_UNIX) as channel, _short_address(path) as address:
            channel.settimeout(_ANSWER_TIMEOUT_S)
            channel.connect(address)
            channel.sendall(msgspec.json.encode(request) + b"\n")
            with channel.makefile("rb") as lines:
                answer = msgspec.json.decode(lines.readline(_MAX_MESSAGE_BYTES), type=AcceptAnswer)
    except (FileNotFoundError, ConnectionRefusedError):
        raise UserError(
            f"no daemon is running on {store_path}; start it, or name its configuration with --config"
        ) from None
    except PermissionError:
        raise UserError(f"you may not write to {path}; run this with sudo, or as the daemon's user") from None
    except (OSError, msgspec.DecodeError):
        raise UserError("the daemon did not answer; `merate alerts` shows whether it accepted") from None
    if answer.error:
        raise UserError(answer.error)
    return answer


class ControlServer:
    """Only the holder of the store's lock may start one: it replaces any socket that is there."""

    def __init__(self, store_path: Path, accept: Callable[[AcceptRequest], Awaitable[AcceptAnswer]]) -> None:
        self._path = beside(store_path, ".sock")
        self._accept = accept
        self._server: asyncio.Server | None = None

    async def start(self) -> None:
        if self._server:
            return
        listener = socket.socket(socket.AF_UNIX)
        try:
            if self._path.is_socket():
                self._path.unlink()
            with _short_address(self._path) as address:
                listener.bind(address)
            self._path.chmod(_OWNER_AND_GROUP)
        except OSError as error:
            listener.close()
            _log.error("cannot make %s (%s), so `merate accept` will not work", self._path, error)
            return
        self._server = await asyncio.start_unix_server(self._serve, sock=listener, limit=_MAX_MESSAGE_BYTES)

    def close(self) -> None:
        if self._server:
            self._server.close()
            with suppress(OSError):
                self._path.unlink()

    async def _serve(self, reader: asyncio.StreamReader, writer: asyncio.StreamWriter) -> None:
        with closing(writer), suppress(OSError):
            try:
                async with asyncio.timeout(_REQUEST_TIMEOUT_S):
                    line = await reader.readline()
                answer = await self._accept(msgspec.json.decode(line, type=AcceptRequest))
            except UserError as error:
                answer = AcceptAnswer(error=str(error))
            except ValueError:
                answer = AcceptAnswer(
                    error="the daemon does not understand that; restart it after an upgrade"
                )
            writer.write(msgspec.json.encode(answer) + b"\n")
