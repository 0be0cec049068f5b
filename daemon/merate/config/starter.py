"""The commented configuration that a new site starts from."""

from pathlib import Path

from merate.config.syntax import toml_text

_DEFAULT_STORE = "merate.db"


def starter_text(store_path: str = _DEFAULT_STORE) -> str:
    text = Path(__file__).with_suffix(".toml").read_text(encoding="utf-8")
    return text.replace(toml_text(_DEFAULT_STORE), toml_text(store_path))
