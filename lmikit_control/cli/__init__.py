"""The `lmikit-control` command."""

from collections.abc import Sequence

from lmikit.command_line import run_command
from lmikit_control.cli.arguments import parser

__all__ = ["main"]


def main(argv: Sequence[str] | None = None) -> int:
    """Return 0 if the data are informative, 1 for any other verdict, and 2 for bad input."""
    return run_command(parser(), argv)
