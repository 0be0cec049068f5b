"""The sentences that explain a result, the same on a terminal and in a report."""

from collections.abc import Mapping

from merate.core.results import Datum
from merate.core.settings import Settings

SIGN = "τ* = τ − Δτ: a tick that comes late has a negative Δτ."

_DATUMS: Mapping[Datum, str] = {
    "zero-mean": "The stations' mean Δτ is taken as zero, so an error common to all of them cannot be seen.",
    "reference": "The mean Δτ of {references} is taken as zero, and the other delays are relative to that.",
    "calibrated": "A dated calibration fixes the zero, so the delays are absolute.",
    "trusted": "The local clock is taken to keep UTC, so the delays are absolute.",
    "clock-table": "The local clock is corrected to UTC by its table, so the delays are absolute.",
}


def datum_in_words(datum: Datum, settings: Settings) -> str:
    return _DATUMS[datum].format(references=", ".join(settings.reference_stations))
