"""`merate probe`: what is plugged in, and how to configure it."""

import asyncio
import statistics
import sys

import click

from merate.cli.driver_keys import duration_option, source_block
from merate.cli.terminal import note, print_table
from merate.names import printable
from merate_drivers.errors import UserError
from merate_drivers.probing.ports import list_ports
from merate_drivers.probing.search import probe
from merate_drivers.probing.verdict import Verdict
from merate_drivers.transports.port import check_port
from merate_drivers.units import format_duration

_SAMPLE_LINES = 4
_SAMPLE_WIDTH = 100
_SECONDS = {
    "reference": "the reference pulse",
    "host": "this computer's second",
    "own": "the counter's own second",
}


@click.command()
@click.argument("port", required=False)
@click.option(
    "--station", default="DCF77", show_default=True, metavar="NAME", help="The station that is heard."
)
@duration_option("--wait", "20s", "How long to wait for the first bytes, and then for ticks.")
def command(port: str | None, station: str, wait: float) -> None:
    """List the ports, or find out what is on one. Nothing is written to it.

    PORT is a device or socket://HOST:PORT. Its configuration goes to standard output, and the rest to
    standard error. The status is 1 if something is wrong.
    """
    if port is None:
        _list()
        return
    try:
        check_port(port)
    except ValueError as error:
        raise UserError(str(error)) from error
    if wait <= 0 or not station.strip():
        raise UserError("--wait must be positive, and --station a name")
    verdict = asyncio.run(probe(port, station, wait, note))
    click.echo(printable("\n".join(_describe(verdict))), err=True)
    if verdict.driver:
        click.echo(source_block(verdict.driver, station, verdict.keys))
    sys.exit(1 if verdict.problems else 0)


def _list() -> None:
    rows = [
        (
            entry.path,
            entry.description,
            f"held by {', '.join(entry.holders)}"
            if entry.holders
            else "free"
            if entry.allowed
            else "no permission: join the dialout group",
        )
        for entry in list_ports()
    ]
    if rows:
        print_table(("Port", "What", "State"), rows, left=(0, 1, 2))
        note("`merate probe PORT` listens to one")
    else:
        note("there is no serial or PPS device: plug one in, or try `merate emulate ticc`")


def _describe(verdict: Verdict) -> list[str]:
    lines = [""]
    if verdict.sample:
        shown = [line for line in verdict.sample.replace(b"\x03", b"\x03\n").splitlines() if line.strip()]
        lines += [
            "Arriving:",
            *(f"    {repr(line)[2:-1][:_SAMPLE_WIDTH]}" for line in shown[-_SAMPLE_LINES:]),
        ]
    if verdict.instrument:
        lines.append(f"Found: {verdict.instrument}.")
    if verdict.ticks:
        lines.append(
            f"Ticks: {len(verdict.ticks)}, {format_duration(statistics.median(verdict.offsets_s), 5)} after "
            f"{_SECONDS[verdict.timescale]}, scatter {format_duration(verdict.scatter_s, 2)}."
            + (f" Glitches: {verdict.glitches}." if verdict.glitches else "")
        )
    lines += [f"Note: {remark}." for remark in verdict.remarks]
    return [*lines, *(f"Problem: {problem}." for problem in verdict.problems), ""]
