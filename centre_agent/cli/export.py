"""Write a window of the archive as miniSEED, SAC or WIN.

Gaps are listed on standard error and never filled.
"""

import argparse
import sys
from pathlib import Path

from centre_agent.earth.zones import checked_zone
from protocol.errors import SeisdialError
from protocol.host.cli import add_streams, add_window, argument, window_of


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add_streams(parser)
    add_window(parser)
    parser.add_argument(
        "--format",
        type=str.lower,
        choices=("mseed", "sac", "win"),
        help="default: sac or win if PATH ends so, else mseed",
    )
    parser.add_argument(
        "-o",
        "--output",
        required=True,
        type=Path,
        metavar="PATH",
        help="a file, for WIN with PATH.ch beside it; for SAC a folder, or NAME.sac for one trace",
    )
    parser.add_argument(
        "--timezone",
        type=argument(checked_zone),
        metavar="ZONE",
        help="of WIN's time stamps (default: JST)",
    )


def run(args: argparse.Namespace) -> int:
    from centre_agent.home import Home
    from centre_agent.store.archive.exporting import Export

    window = window_of(args)
    kind = args.format or args.output.suffix.lower()[1:]
    with Home(args.home) as home:
        streams = home.archive.streams(args.streams)
        if not streams:
            held = home.archive.streams()
            hint = f"it holds streams such as {held[0]}" if held else "it is empty"
            raise SeisdialError(f"no stream in the archive matches {args.streams!r}; {hint}")
        export = Export(home.archive, home.inventory, streams, window)
        if kind == "win":
            paths = home.win_files(args.timezone).export(export, args.output)
        else:
            paths = export.to_sac(args.output) if kind == "sac" else export.to_mseed(args.output)
    if not paths:
        if left_out := [warning for warning in export.warnings if "left out" in warning]:
            raise SeisdialError(f"WIN can hold none of it: {left_out[0]}")
        raise SeisdialError(f"the archive has no samples of {args.streams!r} from {window}")
    for warning in export.warnings:
        print(warning, file=sys.stderr)
    for path in paths:
        if path.is_file():
            print(path)
    return 0
