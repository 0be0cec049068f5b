"""The sentences that explain a result, the same on a terminal and in a report."""

from collections.abc import Mapping

from merate.core.results import Datum
from merate.core.settings import Settings
from merate.timestamps import iso_time

SIGN = "τ* = τ − Δτ: a tick that comes late has a negative Δτ."

_DATUMS: Mapping[Datum, str] = {
    "zero-mean": "The stations' mean Δτ is taken as zero, so an error common to all of them cannot be seen.",
    "reference": "The mean Δτ of {references} is taken as zero, and the other delays are relative to that.",
    "calibrated": "A dated calibration fixes the zero, so the delays are absolute.",
    "trusted": "The local clock is taken to keep UTC, so the delays are absolute.",
    "clock-table": "The local clock is corrected to UTC by its table, so the delays are absolute.",
}


def datum_in_words(datum: Datum, settings: Settings) -> str:
    words = _DATUMS[datum].format(references=", ".join(settings.reference_stations))
    if settings.calibrations and datum in ("zero-mean", "reference"):
        return f"{words} No calibration could be used: each needs readings at its time."
    return words


def readable_time(time_s: float) -> str:
    return iso_time(time_s)[:-4].replace("T", " ")


def counted(count: int, noun: str) -> str:
    return f"{count:,} {noun}{'' if count == 1 else 's'}"
