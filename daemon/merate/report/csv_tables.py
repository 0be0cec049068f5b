"""The report's tables for a spreadsheet or a program: a row for each value, in seconds and UTC."""

import csv
import io
from collections.abc import Iterable, Iterator, Mapping, Sequence

from merate.core.results import Alert, Solution
from merate.files.plain_log import spreadsheet_text
from merate.report.analysis import Analysis
from merate.timestamps import iso_time
from merate_drivers.stations.propagation import distance_m

Row = Sequence[str | int | float | None]

_ESTIMATE = ("delta_tau_s", "sd_s", "stderr_s", "count")


def _cell(heading: str, value: str | int | float | None) -> str | int | None:
    if isinstance(value, float):
        # A time deviation may be under a picosecond.
        return f"{value:z.12f}" if heading.endswith("_s") and heading != "tdev_s" else f"{value:.9g}"
    return spreadsheet_text(value) if isinstance(value, str) else value


def _csv(header: Sequence[str], rows: Iterable[Row]) -> bytes:
    out = io.StringIO()
    writer = csv.writer(out, lineterminator="\n")
    writer.writerow(header)
    writer.writerows([_cell(*pair) for pair in zip(header, row, strict=True)] for row in rows)
    # Without the mark, Excel takes UTF-8 for the local code page.
    return out.getvalue().encode("utf-8" if out.getvalue().isascii() else "utf-8-sig")


def _stations(analysis: Analysis) -> Iterator[Row]:
    site = analysis.settings.position
    for index, station in enumerate(analysis.settings.stations, start=1):
        length_m = round(distance_m(site, station.position)) if site and station.position else None
        transmitter = station.transmitter.name if station.transmitter else None
        yield (
            index, station.name, transmitter, station.frequency_hz,
            length_m, station.tau_s, station.emission_offset_s, analysis.readings[station.name],
        )  # fmt: skip


def _estimates(solutions: Mapping[str, Solution]) -> Iterator[Row]:
    for label, solution in solutions.items():
        for name, its in solution.stations.items():
            yield label, name, its.delta_tau_s, its.sd_s, its.stderr_s, its.count


def _deviations(analysis: Analysis) -> Iterator[Row]:
    clock = [(None, analysis.clock.series)] if analysis.clock else []
    for name, series in (*analysis.delays.items(), *clock):
        for averaging_s, time_deviation_s, allan_deviation in series.deviations:
            yield "delay" if name else "clock", name, int(averaging_s), time_deviation_s, allan_deviation


def _time(alert: Alert | None) -> str | None:
    return iso_time(alert.time_s) if alert else None


def csv_tables(analysis: Analysis) -> dict[str, bytes]:
    """By file name."""
    return {
        "table-1.csv": _csv(
            ("i", "station", "transmitter", "frequency_hz", "distance_m", "tau_s", "emission_offset_s",
             "readings"),
            _stations(analysis),
        ),
        "table-2.csv": _csv(
            ("period", "station", *_ESTIMATE), _estimates({**analysis.by_period, "all": analysis.overall})
        ),
        "table-3.csv": _csv(("left_out", "station", *_ESTIMATE), _estimates(analysis.without)),
        "table-4.csv": _csv(
            ("station", "tau_s", "delta_tau_s", "delay_s", "stderr_s"),
            (
                (name, its.tau_s, its.delta_tau_s, its.delay_s, its.stderr_s)
                for name, its in analysis.overall.stations.items()
            ),
        ),
        "deviations.csv": _csv(
            ("series", "station", "averaging_s", "tdev_s", "oadev"), _deviations(analysis)
        ),
        "alerts.csv": _csv(
            ("fired", "resolved", "kind", "subject", "change_s", "message"),
            (
                (_time(its.fired), _time(its.resolved), its.alert.kind, its.alert.subject,
                 its.alert.change_s, its.alert.message)
                for its in analysis.episodes
            ),
        ),
    }  # fmt: skip
