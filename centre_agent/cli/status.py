"""Show what needs attention, each station's last call, the queue and the archive."""

import argparse
import json
from typing import TYPE_CHECKING, Any

from protocol.host.cli import print_table
from protocol.times import format_time, whole_second

if TYPE_CHECKING:
    from centre_agent.home import Home

_STREAMS_SHOWN = 30

Rows = list[dict[str, Any]]


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("--json", action="store_true", help="for programs")
    parser.add_argument(
        "--check",
        action="store_true",
        help="only what needs attention; exit with 1 if anything does",
    )


def run(args: argparse.Namespace) -> int:
    from centre_agent.dialup.listing import window_counts
    from centre_agent.home import Home
    from centre_agent.monitoring.attention import concerns

    with Home(args.home) as home:
        report: dict[str, Any] = {"attention": [concern.text for concern in concerns(home)]}
        if not args.check:
            servers = home.presence.servers()
            report |= {
                "running": [server.name for server in servers],
                "live": {name: n for server in servers for name, n in server.counts.items()},
                "queue": window_counts(home),
                "stations": _stations(home),
                "notices": _notices(home),
                "streams": _streams(home),
            }
    if args.json:
        print(json.dumps(report, indent=2))
    else:
        lines = ["Needs attention:", *report["attention"]]
        print("\n  ".join(lines) if report["attention"] else "Nothing needs attention.")
        if not args.check:
            _print(report)
    return int(args.check and bool(report["attention"]))


def _print(report: dict[str, Any]) -> None:
    stations, notices, streams = report["stations"], report["notices"], report["streams"]
    for name, live in report["live"].items():
        listed = ", ".join(f"{what} {count:,}" for what, count in live.items())
        print(f"{name}: {listed or 'nothing yet'}")
    counts = ", ".join(f"{count} {state}" for state, count in report["queue"].items())
    print(f"\nWindows, open or of the last day: {counts or 'none'}\n")
    if stations:
        header = ("Station", "Calls", "Line s", "Last call", "Clock s", "Outcome")
        print_table(header, (_values(row)[: len(header)] for row in stations))
    else:
        print("No stations to call yet.")
    if notices:
        print()
        print_table(("Station", "Time", "Latest triggers and alarms"), map(_values, notices))
    print()
    if streams:
        print_table(("Stream", "From", "To"), map(_values, streams[:_STREAMS_SHOWN]))
        if len(streams) > _STREAMS_SHOWN:
            print(f"and {len(streams) - _STREAMS_SHOWN:,} more; see coverage")
    else:
        print("The archive is empty.")


def _values(row: dict[str, Any]) -> list[Any]:
    return list(row.values())


def _notices(home: "Home") -> Rows:
    from sqlalchemy import select
    from sqlalchemy.orm import Session

    from centre_agent.store.schema import StationNotice

    with Session(home.engine) as session:
        rows = session.scalars(select(StationNotice).order_by(StationNotice.time.desc()).limit(10))
        return [{"station": r.station, "time": format_time(r.time), "text": r.text} for r in rows]


def _stations(home: "Home") -> Rows:
    from centre_agent.dialup.listing import contacts

    return [
        {
            "station": each.entry.station,
            "calls": each.calls,
            "line_seconds": round(each.seconds, 1),
            "last_call": each.last and format_time(whole_second(each.last.started)),
            "clock_offset": each.checked and round(each.checked.clock_offset or 0, 2),
            "outcome": each.last and each.last.outcome,
            "worries": each.worries,
            "health": each.checked.health if each.checked else {},
        }
        for each in contacts(home)
    ]


def _streams(home: "Home") -> Rows:
    return [
        {"stream": str(stream), "start": format_time(start), "end": format_time(end)}
        for stream, (start, end) in home.archive.index.extents().items()
    ]
