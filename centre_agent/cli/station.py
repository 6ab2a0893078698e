"""Add, list and remove stations, or question and change one from afar."""

import argparse
import logging
from pathlib import Path
from typing import TYPE_CHECKING

from centre_agent.cli import calling, remote
from protocol.errors import FormatError, UsageError
from protocol.host.cli import add_action, add_port_options, print_table

if TYPE_CHECKING:
    from centre_agent.home import Home

log = logging.getLogger(__name__)

_EXAMPLE_SCRIPT = Path(__file__).parent.with_name("dialup") / "example-logger.toml"


def add_arguments(parser: argparse.ArgumentParser) -> None:
    actions = parser.add_subparsers(dest="action", required=True, metavar="ACTION")
    add = add_action(actions, "add", "add a station, or change how it is reached")
    remove = add_action(actions, "remove", "forget a station; its samples stay")
    add_action(actions, "list", "show the stations").set_defaults(act=_list)
    add_action(actions, "example-script", "print a script for a logger, to start from")
    remote.add_actions(actions)
    for action, act in ((add, _add), (remove, _remove)):
        calling.add_station(action)
        action.set_defaults(act=act)

    kind = add.add_mutually_exclusive_group(required=True)
    kind.add_argument("--key-file", type=Path, metavar="F", help="its station.key, which is copied")
    kind.add_argument(
        "--script", type=Path, metavar="F", help="for another maker's logger; it is copied"
    )
    add.add_argument("--number", metavar="N", help="its telephone number")
    add_port_options(add)
    add.add_argument("--calls-in", action="store_true", help="it cannot be called, and calls run")
    add.add_argument(
        "--live", action="store_true", help="run streams it, over a cable or TCP, and watches it"
    )
    add.add_argument("--latitude", type=float, metavar="LAT", help="degrees north")
    add.add_argument("--longitude", type=float, metavar="LON", help="degrees east")
    add.add_argument("--elevation", type=float, metavar="M", help="metres")


def run(args: argparse.Namespace) -> int:
    from centre_agent.home import Home

    if args.action == "example-script":
        print(_EXAMPLE_SCRIPT.read_text(encoding="utf-8"), end="")
        return 0
    with Home(args.home) as home:
        args.act(home, args)
    return 0


def _add(home: "Home", args: argparse.Namespace) -> None:
    from centre_agent.dialup.directory import Directory, is_watching
    from centre_agent.dialup.script import LoggerScript
    from centre_agent.store.schema import Dialup
    from protocol.hayes import dial_string
    from protocol.host.keyfile import read_key
    from protocol.host.portsettings import port_from
    from protocol.host.settings import load_settings

    ways = sum(map(bool, (args.number, args.direct, args.calls_in)))
    if ways != 1 or (not args.number and bool(args.direct) != bool(args.port)):
        raise UsageError("give either --number N, or --port URL --direct, or --calls-in")
    if args.script and (args.calls_in or args.live):
        raise UsageError("another maker's logger can neither call in nor stream")
    if args.script:
        load_settings(LoggerScript, args.script)
        add, secret = Directory(home).add_logger, args.script.read_bytes()
    else:
        add, secret = Directory(home).add, read_key(args.key_file)
    place = args.latitude, args.longitude, args.elevation
    try:
        number = args.number and dial_string(args.number)
        if None not in place[:2]:
            home.inventory.set_site(args.station, *place)
        elif place != (None, None, None):
            raise ValueError("a position needs both --latitude and --longitude")
    except (ValueError, FormatError) as error:
        raise UsageError(str(error)) from None
    entry = Dialup(
        station=args.station,
        number=number,
        port=args.port and port_from(Path.cwd(), args.port),
        direct=bool(args.direct),
        baud=args.baud,
        is_live=args.live,
        options={"path": args.path} if args.path else {},
    )
    was_watching = is_watching(home)
    print(args.station, "added" if add(entry, secret) else "updated")
    if is_watching(home) and not was_watching and home.presence.servers():
        log.warning("restart run, to have %s watched for earthquakes", args.station)


def _remove(home: "Home", args: argparse.Namespace) -> None:
    from centre_agent.dialup.directory import Directory

    Directory(home).remove(args.station)
    print(args.station, "removed")


def _list(home: "Home", args: argparse.Namespace) -> None:
    from centre_agent.dialup.directory import Directory

    rows = []
    for entry in Directory(home).entries():
        site = home.inventory.site(entry.station)
        place = (site.latitude, site.longitude) if site else (None, None)
        way = entry.number or ("direct" if entry.direct else "calls-in")
        rows.append((entry.station, way, entry.port, entry.baud, *place))
    print_table(("Station", "Number", "Port", "Baud", "Latitude", "Longitude"), rows)
