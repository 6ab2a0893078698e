"""Record and answer calls, until interrupted."""

import argparse
from dataclasses import replace
from pathlib import Path

from protocol.host.cli import add_listen_option, add_port_options, on_termination
from protocol.host.files import claimed


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add_port_options(parser)
    add_listen_option(parser)
    parser.add_argument(
        "--kermit", action="store_true", default=None, help="also serve Kermit clients, read-only"
    )
    parser.add_argument(
        "--replay", nargs="+", type=Path, metavar="FILE", help="also record these miniSEED files"
    )
    parser.add_argument(
        "--speed", type=float, default=1.0, metavar="X", help="of the replay; 0 is at once"
    )


def run(args: argparse.Namespace) -> int:
    from protocol.host.portsettings import port_from
    from station_agent.config import Settings
    from station_agent.home import Home
    from station_agent.service import Service

    def override(settings: Settings) -> Settings:
        given = {name: getattr(args, name) for name in ("port", "baud", "direct", "path", "kermit")}
        if not args.port and settings.line.port:
            given["port"] = port_from(args.home, settings.line.port)
        line = replace(settings.line, **{k: v for k, v in given.items() if v is not None})
        tcp = replace(settings.tcp, listen=args.listen or settings.tcp.listen)
        files = [str(path.absolute()) for path in args.replay or []]
        replay = [{"kind": "replay", "files": files, "speed": args.speed}] if files else []
        return replace(settings, line=line, tcp=tcp, source=settings.source + replay)

    home = Home(args.home)
    refusal = f"an agent is already running in {home.path}"
    with claimed(home.running, refusal), home.writing(wait=True):
        service = Service(home, override)
        on_termination(service.stop)
        service.run()
    return 0
