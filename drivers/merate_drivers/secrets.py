"""Secrets are kept out of the configuration, in files of their own."""

import os
from pathlib import Path

from merate_drivers.errors import ConfigError

# Far above any password or address: a longer file is the wrong file.
MAX_SECRET_BYTES = 8192


def locate_secret(name: str, folder: Path) -> str:
    """A relative name is a systemd credential if there is one of that name, else a file in `folder`."""
    credentials = os.environ.get("CREDENTIALS_DIRECTORY")
    if credentials and os.access(Path(credentials, name), os.F_OK):
        return str(Path(credentials, name))
    return str(folder / name)


def read_secret(path: str, key: str) -> str:
    """The file's one line. No message shows any of it."""
    try:
        with Path(path).open("rb") as file:
            content = file.read(MAX_SECRET_BYTES + 1)
        secret = content.decode("utf-8-sig").strip("\r\n")
    except OSError as error:
        raise ConfigError(
            f"{key}: cannot read {path} ({error.strerror}); "
            "create it, or under systemd pass it in with LoadCredential="
        ) from None
    except ValueError:
        secret, content = "", b""
    if not secret or "\n" in secret or len(content) > MAX_SECRET_BYTES:
        raise ConfigError(f"{key}: {path} must hold the secret alone, as one line of UTF-8 text")
    return secret
