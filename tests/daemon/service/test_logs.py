import logging

from merate.service.logs import (
    ALWAYS,
    MAX_LINES,
    MAX_SPEAKER_LINES,
    REPEAT_PERIOD_S,
    LineFormatter,
    RepeatFilter,
)
from merate_drivers import Complaint, Disconnected


def record(text, **extra):
    return logging.makeLogRecord({"msg": text, "levelno": logging.WARNING, "levelname": "WARNING", **extra})


def let_through(repeats, texts, **extra):
    return [each.getMessage() for text in texts if repeats.filter(each := record(text, **extra))]


def test_a_line_that_repeats_is_held_back_and_later_counted():
    now_s = 0
    repeats = RepeatFilter(lambda: now_s)
    assert let_through(repeats, ["100% down"] * 10) == ["100% down"] * 2 + [
        "100% down (repeats are now held back)"
    ]
    assert let_through(repeats, ["100% down"] * 5, **ALWAYS) == ["100% down"] * 5
    now_s = REPEAT_PERIOD_S
    assert let_through(repeats, ["100% down"]) == ["100% down (7 more were held back)"]


def test_a_flood_of_different_lines_is_bounded():
    now_s = 0
    repeats = RepeatFilter(lambda: now_s)
    shown = let_through(repeats, map(str, range(2 * MAX_LINES)))
    assert len(shown) == MAX_LINES + 1
    assert "too many different messages" in shown[-1]
    now_s = REPEAT_PERIOD_S
    assert let_through(repeats, ["news"]) == ["news"]


def test_the_journal_gets_a_priority_and_no_text_can_forge_a_line():
    forged = record("sent\n<0>panic\x1b[2J", created=0)
    assert LineFormatter(journal=True).format(forged) == r"<4>sent; <0>panic\x1b[2J"
    assert LineFormatter(journal=False).format(forged).startswith("1970-01-01T00:00:00Z warning sent")


async def test_a_source_that_babbles_does_not_silence_the_others(rig, caplog, monkeypatch):
    monkeypatch.setattr(caplog.handler, "filters", [RepeatFilter()])
    await rig.start()
    left, right = rig.service.drivers.values()
    for number in range(2 * MAX_LINES):
        left.emit(Complaint(f"a pulse is {number} ms long"))
    left.emit(Disconnected("unplugged"))
    right.emit(Complaint("no reference pulse"))
    assert caplog.text.count("a pulse is") == MAX_SPEAKER_LINES
    for line in ("left: too many different messages", "left: unplugged", "right: no reference pulse"):
        assert caplog.text.count(f"source {line}") == 1
