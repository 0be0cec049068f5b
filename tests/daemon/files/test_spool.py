import tracemalloc
from contextlib import closing
from unittest.mock import patch

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from merate.core.columns import TickColumns
from merate.files import spool
from merate_drivers import UserError

ROW = st.tuples(st.integers(-20, 20), st.integers(0, 2), st.sampled_from([-0.1, 0.2, 0.3]))


@given(st.lists(st.lists(ROW, min_size=1), min_size=1), st.booleans())
def test_any_order_comes_back_sorted_with_no_second_split(parts, presorted):
    rows = [row for part in parts for row in part]
    parts = [[row] for row in sorted(rows, key=lambda row: row[0])] if presorted else parts
    numbers = np.array([2, 0, 1])
    with patch.multiple(spool, RUN_ROWS=7, BATCH_ROWS=3), closing(spool.TickSpool()) as ticks:
        for part in parts:
            ticks.add(TickColumns(*map(np.array, zip(*part, strict=True))))
        for _ in range(2):
            batches = list(ticks.batches(numbers))
            found = [row for batch in batches for row in zip(*batch, strict=True)]
            assert found == sorted((second, numbers[station], offset) for second, station, offset in rows)
            assert sum(len(set(batch.seconds)) for batch in batches) == len({row[0] for row in rows})
    assert (ticks.first_s, ticks.last_s) == (min(rows)[0], max(rows)[0])


def test_sorting_takes_less_memory_than_the_ticks():
    rng, count = np.random.default_rng(0), 2_000_000
    tracemalloc.start()
    with closing(spool.TickSpool()) as ticks:
        for _ in range(count // 2000):
            ticks.add(TickColumns(rng.integers(0, 10**7, 2000), np.zeros(2000, np.int64), np.zeros(2000)))
        assert sum(len(batch.seconds) for batch in ticks.batches(np.array([0]))) == count
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 8 * count


def test_a_flood_in_one_second_is_refused():
    zeros = np.zeros(spool.MAX_ROWS_PER_SECOND + 1, np.int64)
    with closing(spool.TickSpool()) as ticks:
        ticks.add(TickColumns(zeros, zeros, zeros))
        with pytest.raises(UserError, match="more than 65,536 readings have the one time 1970-01-01"):
            next(ticks.batches(np.array([0])))


def test_a_full_disk_is_named(monkeypatch):
    monkeypatch.setattr(spool.tempfile, "TemporaryFile", lambda buffering: open("/dev/full", "wb"))  # noqa: PTH123, SIM115
    with closing(spool.TickSpool()) as ticks, pytest.raises(UserError, match=r"No space left.*TMPDIR"):
        ticks.add(TickColumns(*np.zeros((3, 1), np.int64)))
