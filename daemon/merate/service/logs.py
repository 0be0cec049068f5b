"""The daemon's log: one line an event, in journald's form under systemd, and never a flood."""

import logging
import os
import sys
import time
from collections import defaultdict
from collections.abc import Callable
from dataclasses import dataclass

from merate.names import printable
from merate.timestamps import iso_time

# A fault may come and go a few times in plain view. After that the same line waits for the next hour.
REPEATS_ALLOWED = 3
REPEAT_PERIOD_S = 3600.0
# Different lines in such a period. Sixty-four sources that all fail at once need a fraction of it.
MAX_LINES = 500
# One source's complaints. More than this are one fault, told each time with another number in it.
MAX_SPEAKER_LINES = 10
MAX_LINE_CHARACTERS = 1000
ALWAYS = {"always": True}
"""As a record's `extra`: it is never held back."""

_SYSLOG_PRIORITIES = {logging.CRITICAL: 2, logging.ERROR: 3, logging.WARNING: 4, logging.INFO: 6}


@dataclass
class _Seen:
    since_s: float
    times: int = 0


class RepeatFilter(logging.Filter):
    """A record with a `speaker` in its `extra` is counted apart, so that no babbler silences the rest."""

    def __init__(self, monotonic_s: Callable[[], float] = time.monotonic) -> None:
        super().__init__()
        self._monotonic_s = monotonic_s
        self._seen: defaultdict[str | None, dict[str, _Seen]] = defaultdict(dict)

    def filter(self, record: logging.LogRecord) -> bool:
        if getattr(record, "always", False):
            return True
        now_s, text = self._monotonic_s(), record.getMessage()[:MAX_LINE_CHARACTERS]
        speaker = getattr(record, "speaker", None)
        lines, key, last_allowed = self._seen[speaker], text, REPEATS_ALLOWED
        if text not in lines and not _make_room(lines, MAX_SPEAKER_LINES if speaker else MAX_LINES, now_s):
            key, last_allowed = "", 1
            text = f"{speaker or 'merate'}: too many different messages; new ones are held back for an hour"
        seen = lines.setdefault(key, _Seen(now_s))
        if now_s - seen.since_s >= REPEAT_PERIOD_S:
            if seen.times > last_allowed:
                text += f" ({seen.times - last_allowed} more were held back)"
            seen = lines[key] = _Seen(now_s)
        seen.times += 1
        if seen.times == REPEATS_ALLOWED:
            text += " (repeats are now held back)"
        record.msg, record.args = text, None
        return seen.times <= last_allowed


def _make_room(lines: dict[str, _Seen], limit: int, now_s: float) -> bool:
    if len(lines) >= limit:
        for text in [text for text, seen in lines.items() if now_s - seen.since_s >= REPEAT_PERIOD_S]:
            del lines[text]
    return len(lines) < limit


class LineFormatter(logging.Formatter):
    def __init__(self, *, journal: bool) -> None:
        super().__init__()
        self._journal = journal

    def format(self, record: logging.LogRecord) -> str:
        if self._journal:
            prefix = f"<{_SYSLOG_PRIORITIES.get(record.levelno, 7)}>"
        else:
            prefix = f"{iso_time(record.created)} {record.levelname.lower():7} "
        lines = [record.getMessage().replace("\n", "; ")]
        if record.exc_info:
            lines += self.formatException(record.exc_info).splitlines()
        return "\n".join(prefix + printable(line) for line in lines)


def _stderr_is_journal() -> bool:
    """The variable alone does not tell: a child with its output redirected inherits it."""
    stream = os.fstat(sys.stderr.fileno())
    return os.environ.get("JOURNAL_STREAM") == f"{stream.st_dev}:{stream.st_ino}"


def configure_logging() -> None:
    handler = logging.StreamHandler()
    handler.setFormatter(LineFormatter(journal=_stderr_is_journal()))
    handler.addFilter(RepeatFilter())
    logging.basicConfig(level=logging.INFO, handlers=[handler])
