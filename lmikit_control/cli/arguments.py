"""The command's flags."""

import re
from argparse import ArgumentParser, ArgumentTypeError
from typing import Any

from lmikit.command_line import CommandParser
from lmikit_control.cli import commands

_BOUND_HELP = {
    "rms": "root mean square over time",
    "energy": "Θ in ΔΔᵀ ⪯ Θ",
    "per_sample": "Euclidean norm of each sample",
    "per_entry": "size of each entry",
    "covariance": "sample covariance",
}


def parser() -> CommandParser:
    top = CommandParser(
        prog="lmikit-control", description="Controllers from noisy data, with checked guarantees."
    )
    subparsers = top.add_subparsers(
        required=True, metavar="{demo,stabilize,h2,hinf,noise-range,verify}"
    )

    def command(name: str, run: Any, purpose: str) -> ArgumentParser:
        own = subparsers.add_parser(name, help=purpose, description=purpose, allow_abbrev=False)
        own.set_defaults(run=run, question=name, plot=None, save=None, gain=None)
        own.add_argument("--json", action="store_true", help="print one JSON object")
        # Lets a matrix start with a minus sign, as in --gain -1,0.5.
        own._negative_number_matcher = re.compile(r"-\.?\d")
        return own

    _add_output(
        command("demo", commands.demo, "stabilize a small sample that ships with the package")
    )
    for name, purpose in (
        ("stabilize", "find a gain that stabilizes every system that explains a log"),
        ("h2", "the same, with the least guaranteed H2 norm"),
        ("hinf", "the same, with the least guaranteed H-infinity norm"),
        ("noise-range", "the noise levels at which a log is consistent, and informative"),
    ):
        own = command(
            name, commands.noise_range if name == "noise-range" else commands.design, purpose
        )
        for add in (_add_log, _add_noise, _add_solving, _add_output):
            add(own)
        if name != "noise-range":
            own.add_argument(
                "--gain", type=_numbers, metavar="K", help="analyse this gain, as in 1,0;0,1"
            )
        if name in ("h2", "hinf"):
            _add_performance(own)
    command(
        "verify", commands.verify, "prove a saved certificate again, with no solver"
    ).add_argument("file", metavar="FILE")
    return top


def _add_log(own: ArgumentParser) -> None:
    group = own.add_argument_group(
        "the log", "Columns go by name or by number from 1, separated by commas."
    )
    group.add_argument(
        "file", metavar="FILE", help="CSV, TSV, whitespace-separated, .mat, .npy or .npz"
    )
    signals = group.add_mutually_exclusive_group(required=True)
    signals.add_argument("--states", metavar="A,B")
    signals.add_argument(
        "--outputs", metavar="A,B", help="for an autoregressive model; needs --lag"
    )
    group.add_argument("--inputs", metavar="U1,U2", required=True)
    group.add_argument("--lag", type=int, metavar="L")
    group.add_argument("--center", action="store_true", help="remove each channel's mean")
    group.add_argument(
        "--layout",
        choices=("auto", "columns", "rows"),
        default="auto",
        help="where the channels are",
    )
    for name in ("encoding", "decimal", "delimiter"):
        group.add_argument(f"--{name}", help="if the file leaves it in doubt")


def _add_noise(own: ArgumentParser) -> None:
    group = own.add_argument_group(
        "noise bounds",
        "Several add up. rms and per-entry also take a value a channel, energy and covariance a "
        "matrix. 'trajectory' is sensor noise on the logged signals themselves.",
    )
    for where, kind in commands.NOISE_FLAGS:
        group.add_argument(
            f"--{where}-{kind.replace('_', '-')}",
            type=_numbers,
            metavar="R",
            help=_BOUND_HELP[kind],
        )


def _add_performance(own: ArgumentParser) -> None:
    group = own.add_argument_group(
        "performance", "The norm is from w, in x+ = A x + B u + B_w w, to z = C x + D u."
    )
    group.add_argument(
        "--C", type=_numbers, help="rows separated by ';' (default: z stacks x and u)"
    )
    group.add_argument("--D", type=_numbers, help="(default: zero, if --C is given)")
    group.add_argument("--B-w", type=_numbers, help="(default: the identity)")
    group.add_argument("--gamma", type=float, help="test this bound in place of finding the least")


def _add_solving(own: ArgumentParser) -> None:
    group = own.add_argument_group("solving")
    group.add_argument("--solver", default="auto", metavar="NAME", help="see `lmikit solvers`")
    group.add_argument("--method", choices=("auto", "lmi", "riccati"), default="auto")
    group.add_argument("--time-limit", type=float, metavar="SECONDS")


def _add_output(own: ArgumentParser) -> None:
    group = own.add_argument_group("output")
    group.add_argument(
        "--certify", action="store_true", help="prove the guarantee in exact arithmetic"
    )
    group.add_argument("--save", metavar="FILE", help="prove it, and write a certificate")
    group.add_argument("--plot", metavar="FILE", help="needs the extra 'plot'")


def _numbers(text: str) -> Any:
    """A number, a list `1,2`, or a matrix `1,2;3,4`; brackets as in MATLAB or JSON are fine."""
    body = re.sub(r"\]\s*,?\s*\[", ";", text).strip(" []")
    try:
        rows = [
            [float(word) for word in re.split(r"\s*,\s*|\s+", row.strip())]
            for row in body.split(";")
        ]
    except ValueError:
        raise ArgumentTypeError(
            f"{text!r} is not a number, a list such as 1,2 or a matrix such as 1,2;3,4"
        ) from None
    if len({len(row) for row in rows}) > 1:
        raise ArgumentTypeError(f"the rows of {text!r} differ in length")
    return rows if len(rows) > 1 else rows[0] if len(rows[0]) > 1 else rows[0][0]
