"""The names that people give to sites, stations and sources, and their misspellings."""

import re
import unicodedata
from collections.abc import Iterable

# Ample for "WWV 10 MHz north antenna", and short enough for a table or a topic.
MAX_NAME_LENGTH = 64
_TOPIC_SYNTAX = "/+#"
_SHOWN_LENGTH = 60


def name_key(name: str) -> str:
    """What two spellings of one name share: "FTA₉₁", "fta 91" and "FTA_91" give the same."""
    return re.sub(r"[\s_\-‐–]+", "", unicodedata.normalize("NFKC", name).casefold())


def name_fault(name: str) -> str | None:
    """Why a name cannot be an MQTT topic level and a Prometheus label, if it cannot."""
    if not name_key(name):
        return "is empty"
    if len(name) > MAX_NAME_LENGTH:
        return f"is longer than {MAX_NAME_LENGTH} characters"
    if not name.isprintable():
        return "holds a control character"
    if any(character in name for character in _TOPIC_SYNTAX):
        return "holds one of / + #, which have a meaning in MQTT topics"
    return None


def nearest(word: str, choices: Iterable[str]) -> str | None:
    import difflib

    by_key = {name_key(choice): choice for choice in choices}
    found = difflib.get_close_matches(name_key(word[:MAX_NAME_LENGTH]), by_key, n=1)
    return by_key[found[0]] if found else None


def quoted(text: str) -> str:
    """A user's text inside a message: short, and with nothing that a terminal would obey."""
    return repr(text if len(text) <= _SHOWN_LENGTH else text[:_SHOWN_LENGTH] + "…")


def printable(text: str) -> str:
    """With control characters spelled out, so that a terminal shows them and does not obey them."""
    return "".join(each if each.isprintable() or each == "\n" else ascii(each)[1:-1] for each in text)
