"""One connection that writes to the store."""

import json
import sqlite3
import zlib
from contextlib import closing
from pathlib import Path
from typing import Any

import msgspec

from merate.core.results import Alert, Epoch
from merate.store import schema
from merate.store.errors import StoreError, explained
from merate.store.reader import ACCEPT_KIND, connect_read_only
from merate.store.records import Batch, Record, Sample, Saved
from merate.store.thinning import Thinning, thin

_STATE = "state"
# The log grows past its usual 4 MB only while something reads for long; it is then cut back.
_WAL_LIMIT_BYTES = 8 * 2**20
_BUSY_TIMEOUT_S = 1.0


class StoreWriter:
    """Opens the store, making or upgrading it if need be."""

    def __init__(self, path: Path) -> None:
        self._path = path
        self._station_ids: dict[str, int] = {}
        with explained(path):
            version = self._inspect()
            self._database = sqlite3.connect(path, timeout=_BUSY_TIMEOUT_S, check_same_thread=False)
            try:
                if not path.stat().st_size:
                    # A rollback journal left by a kill just now would stop the next `_inspect`.
                    self._database.execute("PRAGMA journal_mode = OFF")
                self._database.execute("PRAGMA journal_mode = WAL")
                # NORMAL would survive a kill, but not a power cut.
                self._database.execute("PRAGMA synchronous = FULL")
                self._database.execute("PRAGMA secure_delete = OFF")
                self._database.execute(f"PRAGMA journal_size_limit = {_WAL_LIMIT_BYTES}")
                schema.migrate(self._database, version)
                self._inode = path.stat().st_ino
            except BaseException:
                self.close()
                raise

    def _inspect(self) -> int:
        """The format's version, found without writing to a file that may not be ours."""
        if not self._path.exists() or not self._path.stat().st_size:
            return 0
        with closing(connect_read_only(self._path)) as database:
            return schema.version_of(database, self._path)

    def close(self) -> None:
        self._database.close()

    def load(self) -> Saved:
        with explained(self._path):
            documents = {
                name: json.loads(zlib.decompress(body))
                for name, body in self._database.execute("SELECT name, body FROM documents")
            }
            journal = self._database.execute("SELECT epoch FROM journal ORDER BY id")
            epochs = [msgspec.convert(json.loads(text), Epoch) for (text,) in journal]
        return Saved(documents.pop(_STATE, None), epochs, documents)

    def write(self, batch: Batch, thinning: Thinning | None = None) -> int:
        with explained(self._path):
            # SQLite would go on writing to a file that nobody can open any more.
            if not self._path.exists() or self._path.stat().st_ino != self._inode:
                raise StoreError(f"{self._path} was removed or replaced while in use; opening it afresh")
            self._station_ids = {}  # a transaction that failed took its new names with it
            with self._database:
                for record in batch.records:
                    self._insert(record, journal=batch.state is None)
                for name, document in batch.documents.items():
                    self._save(name, document)
                if batch.state is not None:
                    self._save(_STATE, batch.state)
                    self._database.execute("DELETE FROM journal")
                if thinning:
                    thin(self._database, thinning)
            return self._path.stat().st_size

    def _insert(self, record: Record, journal: bool) -> None:
        execute, many = self._database.execute, self._database.executemany
        if isinstance(record, Epoch):
            rows = [
                (r.second, self._id(r.station), r.offset_s, r.ticks, r.spread_s, r.second - record.start_s)
                for r in record.readings
            ]
            many("INSERT OR IGNORE INTO readings VALUES (?, ?, ?, ?, ?, ?)", rows)
            if journal:
                execute("INSERT INTO journal (epoch) VALUES (?)", (json.dumps(record),))
        elif isinstance(record, Sample):
            execute("INSERT OR REPLACE INTO site_history VALUES (0, ?, ?, ?)", record[:3])
            points = [(record.time_s, self._id(name), *values) for name, values in record.stations.items()]
            many("INSERT OR REPLACE INTO station_history VALUES (0, ?, ?, ?, ?, ?, ?, ?)", points)
        elif isinstance(record, Alert):
            self._insert_event(
                record.time_s, record.kind, record.state, record.subject,
                record.message, record.change_s, record.since_s,
            )  # fmt: skip
        else:
            self._insert_event(
                record.time_s, ACCEPT_KIND, None, record.station, record.reason, record.change_s, None
            )

    def _insert_event(self, *values: object) -> None:
        self._database.execute("INSERT INTO events VALUES (NULL, ?, ?, ?, ?, ?, ?, ?)", values)

    def _save(self, name: str, document: Any) -> None:
        body = zlib.compress(json.dumps(document).encode(), level=1)
        self._database.execute("INSERT OR REPLACE INTO documents VALUES (?, ?)", (name, body))

    def _id(self, station: str) -> int:
        if station not in self._station_ids:
            self._database.execute("INSERT OR IGNORE INTO stations (name) VALUES (?)", (station,))
            self._station_ids = dict(self._database.execute("SELECT name, id FROM stations"))
        return self._station_ids[station]
