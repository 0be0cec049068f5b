"""The `merate` command. Each subcommand is the `command` of the module of its name."""

import importlib
import os
import sys
from typing import Any

import click

from merate_drivers.errors import UserError

# In the order in which a new user meets them.
COMMANDS = (
    "demo", "stations", "predict", "probe", "init", "check", "install", "run", "status", "alerts",
    "accept", "export", "solve", "replay", "report", "capture", "decode", "emulate",
)  # fmt: skip


class _LazyGroup(click.Group):
    """Imports only the subcommand that runs, which keeps the daemon small and start-up quick."""

    def list_commands(self, ctx: click.Context) -> list[str]:
        return list(COMMANDS)

    def get_command(self, ctx: click.Context, cmd_name: str) -> click.Command | None:
        if cmd_name not in COMMANDS:
            return None
        command: click.Command = importlib.import_module(f"merate.cli.{cmd_name}").command
        return command

    def invoke(self, ctx: click.Context) -> Any:
        try:
            return super().invoke(ctx)
        except UserError as error:
            click.echo(f"merate: {error}", err=True)
            sys.exit(error.exit_status)


@click.group(cls=_LazyGroup, context_settings={"help_option_names": ["-h", "--help"]})
@click.version_option(package_name="merate")
def cli() -> None:
    """Measure and watch the delays of LF and HF time stations."""


def main() -> None:
    # Our matrices are tiny: BLAS worker threads would only spin and take memory.
    os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
    cli(prog_name="merate")
