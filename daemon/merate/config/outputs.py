"""The sections that say where results go. `anchored` resolves a section's relative paths."""

import os
from pathlib import Path
from typing import Annotated, Self
from urllib.parse import urlsplit

from msgspec import Meta
from msgspec.structs import replace

from merate.config.schema import Section
from merate_drivers.broker import BrokerSettings, is_host
from merate_drivers.errors import ConfigError
from merate_drivers.secrets import locate_secret, read_secret
from merate_drivers.units import Duration, parse_duration

DEFAULT_KEEP = parse_duration("30d")
MAX_PREFIX_CHARACTERS = 200
SYSTEM_CONFIG_FOLDER = Path("/etc/merate")
SYSTEM_STATE_FOLDER = Path("/var/lib/merate")


class HttpSettings(Section, kw_only=True, frozen=True):
    listen: Annotated[
        str,
        Meta(description="Where the page and `/metrics` are served. `0.0.0.0:9775` serves the network."),
    ] = "127.0.0.1:9775"

    def __post_init__(self) -> None:
        port = self.listen.rpartition(":")[2]
        if not (is_host(self.host) and port.isdecimal() and len(port) <= 5 and self.port <= 65535):
            raise ValueError(
                'listen must be an address and a port: "127.0.0.1:9775" for this machine alone, '
                '"0.0.0.0:9775" for the network'
            )

    @property
    def host(self) -> str:
        return self.listen.rpartition(":")[0].strip("[]")

    @property
    def port(self) -> int:
        """0 asks for any free port."""
        return int(self.listen.rpartition(":")[2])

    def url(self, port: int | None = None) -> str:
        """Where this machine reaches the daemon."""
        host = {"0.0.0.0": "127.0.0.1", "::": "::1"}.get(self.host, self.host)
        return f"http://{f'[{host}]' if ':' in host else host}:{port or self.port}/"


class StorageSettings(Section, kw_only=True, frozen=True):
    path: Annotated[
        str,
        Meta(
            description="The store. A relative path starts at `$STATE_DIRECTORY` if that is set, at "
            "/var/lib/merate for a file in /etc/merate, and otherwise at this file's folder."
        ),
    ] = "merate.db"
    keep: Annotated[
        Duration, Meta(description="How long every reading is kept. Older ones are thinned to one a minute.")
    ] = DEFAULT_KEEP

    def __post_init__(self) -> None:
        if not Path(self.path).name or not self.path.isprintable():
            raise ValueError('path must name a file, such as "merate.db"')
        if self.keep < 0:
            raise ValueError("keep cannot be negative")

    def anchored(self, folder: Path) -> Self:
        # systemd joins several state directories with colons.
        state = os.environ.get("STATE_DIRECTORY", "").partition(":")[0]
        # Commands run by hand must find the store that the service keeps.
        start = state or (SYSTEM_STATE_FOLDER if folder == SYSTEM_CONFIG_FOLDER else folder)
        return replace(self, path=str(Path(start, os.path.expanduser(self.path))))  # noqa: PTH111


class MqttSettings(BrokerSettings, kw_only=True, frozen=True):
    prefix: Annotated[str | None, Meta(description="The start of every topic: `merate/<site>`.")] = None
    home_assistant: Annotated[bool, Meta(description="Announce the site to Home Assistant.")] = False

    def __post_init__(self) -> None:
        super().__post_init__()
        if self.prefix is not None and not (
            0 < len(self.prefix.rstrip("/")) <= MAX_PREFIX_CHARACTERS
            and self.prefix.isprintable()
            and not self.prefix.startswith("$")
            and not {"+", "#"} & set(self.prefix)
        ):
            raise ValueError(
                f'prefix must be a topic such as "lab/merate", of up to {MAX_PREFIX_CHARACTERS} characters, '
                "with no +, # or leading $"
            )


class WebhookSettings(Section, kw_only=True, frozen=True):
    url: Annotated[str | None, Meta(description="Each alert is posted here as JSON.")] = None
    url_file: Annotated[
        str | None, Meta(description="A file, or a systemd credential, that holds a URL with a secret in it.")
    ] = None

    def __post_init__(self) -> None:
        if bool(self.url) == bool(self.url_file):
            raise ValueError("give either url or url_file")
        if self.url and not _is_web_address(self.url):
            raise ValueError("url must be a whole address that starts with http:// or https://")

    def anchored(self, folder: Path) -> Self:
        return replace(self, url_file=self.url_file and locate_secret(self.url_file, folder))

    def read_url(self) -> str:
        url = self.url or read_secret(self.url_file or "", "url_file").strip()
        if not _is_web_address(url):
            raise ConfigError(f"url_file: {self.url_file} must hold an address with http:// or https://")
        return url


class ChronySettings(Section, kw_only=True, frozen=True):
    socket: Annotated[str, Meta(description="The path in chrony's `refclock SOCK` line.")]

    def __post_init__(self) -> None:
        if not self.socket or not self.socket.isprintable():
            raise ValueError('socket must be a path, such as "/run/chrony.merate.sock"')

    def anchored(self, folder: Path) -> Self:
        return replace(self, socket=str(folder / self.socket))


def _is_web_address(url: str) -> bool:
    try:
        parts = urlsplit(url)
        return parts.scheme in ("http", "https") and is_host(parts.hostname or "") and parts.port != 0
    except ValueError:
        return False
