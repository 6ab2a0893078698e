"""Fetch a real earthquake over emulated modems, with a call that is cut and resumed."""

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
        "--baud", type=int, choices=(2400, 9600, 38400), default=9600, help="the line's speed"
    )


def run(args: argparse.Namespace) -> int:
    from hil.demo.story import run_demo

    run_demo(args.output, args.baud)
    return 0
