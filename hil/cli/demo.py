"""Fetch a real earthquake over a cut call, and run a network through a synthetic one."""

import argparse
from pathlib import Path


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "-o",
        "--output",
        type=Path,
        default=Path("demo-output"),
        metavar="DIR",
        help="where the homes and results go (default: demo-output)",
    )
    parser.add_argument(
        "--baud",
        type=int,
        choices=(2400, 9600, 38400),
        default=9600,
        help="of the real recording's line",
    )
    parser.add_argument("--only", choices=("recording", "network"), help="run just that part")


def run(args: argparse.Namespace) -> int:
    from hil.demo.programme import run_demo

    run_demo(args.output, args.baud, args.only)
    return 0
