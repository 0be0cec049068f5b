"""Tables I to IV of the 1975 report, and the list of alerts, as the page shows them."""

from merate.core.results import Alert, Estimate, Solution
from merate.report.analysis import Analysis, common_shift_s
from merate.report.markup import Markup, join, prose, table, tag
from merate.report.scale import UNKNOWN, Scale
from merate.report.wording import readable_time
from merate_drivers.stations.propagation import distance_m
from merate_drivers.units import format_duration, format_frequency

# With more, the periods go down the page and the stations across.
_MOST_PERIOD_COLUMNS = 6
MOST_ALERT_ROWS = 200


def stations_table(analysis: Analysis, scale: Scale) -> Markup:
    settings = analysis.settings
    rows = [
        (
            station.name,
            str(index),
            station.transmitter.place if station.transmitter else UNKNOWN,
            format_frequency(station.frequency_hz) if station.frequency_hz else UNKNOWN,
            f"{distance_m(settings.position, station.position) / 1000:,.0f} km"
            if settings.position and station.position
            else UNKNOWN,
            "by table" if station.name in settings.emission_tables else scale.text(station.emission_offset_s),
            scale.text(station.tau_s),
            f"{analysis.readings[station.name]:,}",
        )
        for index, station in enumerate(settings.stations, start=1)
    ]
    headers = (
        "Station",
        "i",
        "Transmitter",
        "Frequency",
        "Distance",
        "Emission offset",
        "Adopted τ",
        "Readings",
    )
    return table(headers, rows, left=(0, 2))


def _with_scatter(estimate: Estimate | None, scale: Scale) -> str:
    if estimate is None:
        return UNKNOWN
    scatter = "" if estimate.sd_s is None else tag("span", f" ± {scale.text(estimate.sd_s)}", css="muted")
    return join(scale.text(estimate.delta_tau_s, signed=True), scatter)


def periods_table(analysis: Analysis, scale: Scale) -> Markup:
    solutions = dict(analysis.by_period)
    if len(solutions) > 1:
        solutions["Overall"] = analysis.overall
    names = list(analysis.overall.stations)
    grid = [[_with_scatter(its.stations.get(name), scale) for its in solutions.values()] for name in names]
    if len(solutions) <= _MOST_PERIOD_COLUMNS:
        rows = [(name, *cells) for name, cells in zip(names, grid, strict=True)]
        return table(("Station", *solutions), rows, css="last-column")
    return table(("Period", *names), zip(solutions, *grid, strict=True), css="last-row")


def _largest_change_s(part: Solution, whole: Solution) -> float | None:
    shift_s = common_shift_s(part, whole)
    shared = part.stations.keys() & whole.stations.keys()
    changes_s = (part.stations[name].delta_tau_s - whole.stations[name].delta_tau_s for name in shared)
    return max((abs(change_s - shift_s) for change_s in changes_s), default=None)


def left_out_table(analysis: Analysis, scale: Scale) -> Markup:
    overall = analysis.overall

    def errors(solution: Solution) -> list[str]:
        estimates = map(solution.stations.get, overall.stations)
        return [scale.text(its.delta_tau_s if its else None, signed=True) for its in estimates]

    rows = [
        (
            name,
            *errors(solution),
            scale.text(common_shift_s(solution, overall), signed=True),
            scale.text(_largest_change_s(solution, overall)),
        )
        for name, solution in analysis.without.items()
    ]
    headers = ("Left out", *overall.stations, "Common shift", "Largest change")
    return table(headers, [*rows, ("None", *errors(overall), "", "")], css="last-row")


def corrected_table(analysis: Analysis, scale: Scale) -> Markup:
    rows = [
        (
            name,
            scale.text(its.tau_s),
            scale.text(its.delta_tau_s, signed=True),
            tag("b", scale.text(its.delay_s)),
            scale.text(its.stderr_s),
            scale.text(its.sd_s),
            f"{its.count:,}",
        )
        for name, its in analysis.overall.stations.items()
    ]
    return table(("Station", "Adopted τ", "Δτ", "Delay τ*", "Standard error", "Scatter", "Epochs"), rows)


def alerts_table(analysis: Analysis) -> Markup:
    def lasted(fired: Alert | None, resolved: Alert | None) -> str:
        if fired and resolved:
            return format_duration(resolved.time_s - fired.time_s, 2)
        return f"to {readable_time(resolved.time_s)}" if resolved else tag("b", "still firing", css="bad")

    rows = [
        (
            readable_time(its.fired.time_s) if its.fired else "earlier",
            lasted(*its),
            its.alert.kind,
            its.alert.subject or "site",
            tag("span", prose(its.alert.message), css="prose"),
        )
        for its in analysis.episodes[-MOST_ALERT_ROWS:]
    ]
    return table(("Fired, UTC", "Lasted", "Kind", "Subject", "Message"), rows, left=range(5))
