"""Write the public pages and bulk files as a static site, for any web or FTP server.

Run it as often as you like: it writes only what has changed, and removes what has gone.
"""

import argparse
from functools import partial
from pathlib import Path

from protocol.host.cli import argument
from protocol.text import counted
from protocol.times import LIMIT, parse_time


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("folder", type=Path, metavar="DIR")
    about = "earlier events are listed, and have no pages of their own"
    parser.add_argument(
        "--since", type=argument(parse_time), default=-LIMIT, metavar="T", help=about
    )
    about = "how many of the last days have helicorders and spectra (default: 7)"
    parser.add_argument("--days", type=argument(_days), default=7, metavar="N", help=about)


def run(args: argparse.Namespace) -> int:
    from rich.console import Console
    from rich.progress import track

    from centre_agent.home import Home
    from centre_agent.web.context import Copy
    from centre_agent.web.publish import publish

    console = Console(stderr=True)
    follow = partial(
        track,
        description="Publishing",
        console=console,
        transient=True,
        disable=not console.is_terminal,
    )
    with Home(args.home) as home:
        counts = publish(home, args.folder, Copy(args.since, args.days), follow)
    written = counted(counts["written"], "file")
    print(
        f"{args.folder}: {written} written, {counts['kept']:,} kept, {counts['removed']:,} removed"
    )
    return 0


def _days(text: str) -> int:
    if not text.isdecimal():
        raise ValueError(f"{text!r} is not a number of days")
    return int(text)
