"""Show which stream each WIN channel is, or write the channel table for a WIN receiver."""

import argparse
import sys

from protocol.host.cli import add_streams, print_table

_AS_IMPORTED = "imported"


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add_streams(parser)
    parser.add_argument(
        "--table",
        nargs="?",
        const=_AS_IMPORTED,
        type=str.lower,
        choices=(_AS_IMPORTED, "utf-8", "euc-jp", "shift_jis"),
        metavar="ENCODING",
        help="write WIN's own table, encoded as it came or in utf-8, euc-jp or shift_jis",
    )
    parser.add_argument(
        "--number",
        action="store_true",
        help="first number those of the archive's streams that have no number",
    )


def run(args: argparse.Namespace) -> int:
    from centre_agent.home import Home
    from centre_agent.store.inventory.win_channels import stream_of
    from protocol.spans import ALL_TIME

    with Home(args.home) as home:
        channels, index = home.win_channels, home.archive.index
        if args.number:
            streams = [stream for stream in index.extents() if stream.matches(args.streams)]
            channels.numbers(
                {h.stream: h.rate for h in index.holdings(streams, ALL_TIME) if h.rate >= 1}
            )
        named = [(row, stream_of(row)) for row in channels.current()]
        named = [(row, stream) for row, stream in named if stream.matches(args.streams)]
        if args.table:
            lines = channels.lines_of(named)
            encoding = {_AS_IMPORTED: None, "shift_jis": "cp932"}.get(args.table, args.table)
            sys.stdout.buffer.write(channels.as_file(lines, encoding))
        elif named:
            cells = (
                [f"{r.number:04X}", r.name, r.component, s, r.rate and f"{r.rate:g}"]
                for r, s in named
            )
            print_table(("Number", "Station", "Component", "Stream", "Hz"), cells)
        else:
            print("No such channel has a number; import a channel table, or see --number.")
    return 0
