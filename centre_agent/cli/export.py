"""Write a window of the archive as miniSEED or SAC.

Gaps are listed on standard error and never filled.
"""

import argparse
import sys
from pathlib import Path

from protocol.errors import SeisdialError
from protocol.host.cli import add_window, window_of


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "--streams",
        default="*",
        metavar="GLOB",
        help="NET.STA.LOC.CHA with * and ?, several with commas: 'BK.*.BH?' (default: all)",
    )
    add_window(parser)
    parser.add_argument(
        "--format",
        type=str.lower,
        choices=("mseed", "sac"),
        help="default: sac if PATH ends in .sac, else mseed",
    )
    parser.add_argument(
        "-o",
        "--output",
        required=True,
        type=Path,
        metavar="PATH",
        help="for miniSEED a file; for SAC a folder, or NAME.sac if there is just one trace",
    )


def run(args: argparse.Namespace) -> int:
    from centre_agent.home import Home
    from centre_agent.store.exporting import Export

    window = window_of(args)
    as_sac = args.format == "sac" if args.format else args.output.suffix.lower() == ".sac"
    with Home(args.home) as home:
        streams = home.archive.streams(args.streams)
        if not streams:
            held = home.archive.streams()
            hint = f"it holds streams such as {held[0]}" if held else "it is empty"
            raise SeisdialError(f"no stream in the archive matches {args.streams!r}; {hint}")
        export = Export(home.archive, home.inventory, streams, window)
        paths = export.to_sac(args.output) if as_sac else export.to_mseed(args.output)
    if not paths:
        raise SeisdialError(f"the archive has no samples of {args.streams!r} from {window}")
    for warning in export.warnings:
        print(warning, file=sys.stderr)
    for path in paths:
        if path.is_file():
            print(path)
    return 0
