"""The `silent` alert."""

from collections.abc import Mapping
from functools import partial

from merate.core.settings import Settings
from merate.core.watch import messages
from merate.core.watch.book import AlertBook
from merate.core.watch.presence import Presence
from merate_drivers.stations import sun
from merate_drivers.stations.model import Position


class SilenceWatch:
    def __init__(
        self,
        settings: Settings,
        presences: dict[str, Presence],
        book: AlertBook,
        path_middles: Mapping[str, Position | None],
    ) -> None:
        self._presences, self._book = presences, book
        self._hold_s, self._learning_s = max(settings.hold_s, settings.epoch_s), settings.learning_s
        self._darkness = {
            name: partial(sun.darkness, middle) for name, middle in path_middles.items() if middle
        }

    def check(self, now_s: int, last_heard_s: Mapping[str, int]) -> None:
        book, ahead_s = self._book, self._book.host_ahead_s
        for name, heard_s in last_heard_s.items():
            presence = self._presences.get(name)
            if presence is None:
                presence = self._presences[name] = Presence(now_s, heard_s - 1, now_s, gap_began_s=heard_s)
            was_silent = presence.silent
            presence.check(
                now_s, now_s + ahead_s, heard_s, self._hold_s, self._learning_s, self._darkness.get(name)
            )
            if presence.silent and not was_silent:
                book.fire("silent", name, now_s, messages.silent(name, heard_s + ahead_s), since_s=heard_s)
            elif was_silent and not presence.silent:
                book.resolve("silent", name, now_s, f"{name} is heard again.")
