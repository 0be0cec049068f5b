"""Counters' output with made-up arrival times, replayed through their drivers."""

from collections import Counter

from merate_drivers.events import Complaint, Dropped, Tick
from merate_drivers.transports.parser import Record, Stamp
from support.ports import Events

START = 1_789_999_200  # the top of an hour
PS = 10**12


def stamp(after_s, host_error_s=0.0):
    """That long after START."""
    return Stamp(START * 10**9 + round((after_s + host_error_s) * 1e9), round((5000 + after_s) * 1e9))


def line(after_s, text, host_error_s=0.0):
    return Record(stamp(after_s, host_error_s), f"{text}\r\n".encode())


def silence(from_s, to_s):
    return [Record(stamp(second), b"") for second in range(from_s, to_s)]


def printed(time_ps, decimals=11, wrap=0):
    """As a TICC prints a time: cut, not rounded."""
    whole, fraction = divmod(time_ps, PS)
    whole = f"{whole % 10**wrap:0{wrap}}" if wrap else whole
    return f"{whole}.{f'{fraction:012}'[:decimals]}"


def emulator_records(emulator, seconds):
    records = []
    for second in range(seconds):
        emulator.answer(b"XAVG?;READ?\n")
        records += [
            Record(stamp(second + after_s + 0.003), data) for after_s, data in emulator.second(START + second)
        ]
    return records


class Outcome(Events):
    @property
    def ticks(self):
        return self.of(Tick)

    @property
    def seconds(self):
        return [tick.second - START for tick in self.ticks]

    @property
    def offsets_s(self):
        return [tick.offset_s for tick in self.ticks]

    @property
    def drops(self):
        drops = Counter()
        for drop in self.of(Dropped):
            drops[drop.reason] += drop.amount
        return drops

    @property
    def complaints(self):
        return "\n".join(complaint.message for complaint in self.of(Complaint))


def replay(driver, records):
    return Outcome(driver.replay(records))
