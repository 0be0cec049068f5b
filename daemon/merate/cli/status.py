"""`merate status`: a table from the running daemon."""

import http.client
import json
import math
import urllib.error
import urllib.request
from datetime import datetime
from pathlib import Path
from typing import Any

import click

from merate.cli.terminal import Cell, config_option, open_config, print_table
from merate.names import printable
from merate.report.scale import Scale
from merate_drivers.errors import UserError
from merate_drivers.units import format_duration

_TIMEOUT_S = 10.0
# Sixty-four stations and sources take about 100 kB.
_MAX_ANSWER_BYTES = 4_000_000
_COLUMNS = {  # heading: the key, and whether to show its sign
    "Delay": ("delay_s", False),
    "±": ("stderr_s", False),
    "Δτ": ("delta_tau_s", True),
    "Departure": ("departure_s", True),
    "Threshold": ("threshold_s", False),
}

Json = dict[str, Any]


@click.command()
@config_option
@click.option("--url", metavar="URL", help="The address of a daemon's status page, in place of --config.")
@click.option("--json", "as_json", is_flag=True, help="Print one JSON object, in seconds.")
def command(config_path: Path | None, url: str | None, as_json: bool) -> None:
    """Show the running daemon's stations, alerts and sources."""
    status = _fetch(_page_address(url) if url else open_config(config_path).http.url())
    if as_json:
        click.echo(json.dumps(status))
        return
    _print_heading(status)
    _print_stations(status)
    click.echo()
    sources = (_source_row(each, status) for each in status["sources"])
    print_table(("Source", "State", "Last tick", "Last complaint"), sources, left=(0, 1, 3))
    click.echo()
    _print_troubles(status)


def _page_address(text: str) -> str:
    """As copied from a browser, or as a bare host and port."""
    url = text.strip().partition("#")[0].rstrip("/") + "/"
    if not url.isprintable() or ("://" in url and not url.startswith(("http://", "https://"))):
        raise click.BadParameter("give an address such as http://127.0.0.1:9775/", param_hint="--url")
    return url if "://" in url else f"http://{url}"


def _fetch(url: str) -> Json:
    # The daemon is on this machine or near it, whatever proxy the environment names.
    opener = urllib.request.build_opener(urllib.request.ProxyHandler({}))
    try:
        with opener.open(f"{url}api/status", timeout=_TIMEOUT_S) as answer:
            status = json.loads(answer.read(_MAX_ANSWER_BYTES))
    except (ValueError, http.client.HTTPException, urllib.error.HTTPError):
        status = None
    except OSError:
        raise UserError(
            f"no daemon answers at {url}; start it with `merate run` or `systemctl start merate`, "
            "or name its configuration with --config"
        ) from None
    if not (isinstance(status, dict) and {"site", "stations", "sources", "outputs"} <= status.keys()):
        raise UserError(f"what answers at {url} is not merate; check listen under [http]")
    return status


def _age(time: str | None, status: Json) -> str:
    if time is None:
        return "never"
    age_s = (datetime.fromisoformat(status["now"]) - datetime.fromisoformat(time)).total_seconds()
    return f"{format_duration(max(age_s, 0), 2)} ago"


def _print_heading(status: Json) -> None:
    click.secho(printable(f"{status['site']} at {status['now']}"), bold=True)
    click.echo(f"Window {format_duration(status['window_s'])}, datum {status['datum']}")
    clock, solved = status["clock"], status["datum"] not in ("trusted", "clock-table")
    # A known clock has an offset only once all the stations have moved against it.
    if clock and (solved or clock["offset_s"]):
        rate = "" if clock["rate_ratio"] is None or not solved else f", rate {clock['rate_ratio']:+.1e}"
        click.echo(f"Clock minus UTC {format_duration(clock['offset_s'], 4, signed=True)}{rate}")
    click.echo()


def _print_stations(status: Json) -> None:
    stations = status["stations"]
    scale = Scale.fitting(
        (station["delay_s"] or station["tau_s"] for station in stations),
        min((station["stderr_s"] for station in stations if station["stderr_s"]), default=None),
    )
    rows = (
        [
            station["name"],
            *(scale.text(station[key], signed=signed) for key, signed in _COLUMNS.values()),
            _age(station["last_tick"], status).removesuffix(" ago"),
            _state(station),
        ]
        for station in stations
    )
    headers = ("Station", *_COLUMNS, "Age", "State")
    print_table(headers, rows, title=f"Delays in {scale.unit}", left=(0, len(headers) - 1))
    if learning := [each for each in stations if each["learned_ratio"] < 1]:
        shares = (f"{each['name']} {math.floor(100 * each['learned_ratio'])} %" for each in learning)
        click.echo(printable(f"\nBaselines learned: {', '.join(shares)}"))


def _state(station: Json) -> Cell:
    if station["alerts"]:
        return ", ".join(station["alerts"]).upper(), "bold red"
    if station["delay_s"] is None:
        return "unsolved", "yellow"
    if station["learned_ratio"] < 1:
        return "learning"
    return "ok", "green"


def _source_row(source: Json, status: Json) -> list[Cell]:
    complaint = source["complaint"] and f"{_age(source['complaint_time'], status)}: {source['complaint']}"
    state = ("up", "green") if source["up"] else ("down", "bold red")
    return [source["name"], state, _age(source["last_tick"], status), complaint or ""]


def _print_troubles(status: Json) -> None:
    for alert in status["alerts"]:
        click.secho(printable(f"{alert['kind']} alert since {alert['time']}: {alert['message']}"), fg="red")
    if not status["alerts"]:
        click.secho("No alerts.", fg="green")
    for station in status["stations"]:
        if station["undetermined"]:
            click.echo(printable(f"{station['name']} has no estimate: {station['undetermined']}"))
    for output in status["outputs"]:
        if output["problem"]:
            click.secho(printable(f"{output['name']}: {output['problem']}"), fg="red")
    if status["reload_problem"]:
        click.secho(printable(f"The last reload was refused: {status['reload_problem']}"), fg="red")
