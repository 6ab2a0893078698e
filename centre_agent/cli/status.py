"""Show each station's last call, and what the archive holds."""

import argparse
import json
from typing import TYPE_CHECKING, Any

from protocol.host.cli import print_table
from protocol.spans import ALL_TIME
from protocol.times import format_time, whole_second

if TYPE_CHECKING:
    from centre_agent.home import Home


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("--json", action="store_true", help="for programs")


def run(args: argparse.Namespace) -> int:
    from centre_agent.home import Home

    with Home(args.home) as home:
        stations, notices, streams = _stations(home), _notices(home), _streams(home)
    if args.json:
        print(json.dumps({"stations": stations, "notices": notices, "streams": streams}, indent=2))
        return 0
    if stations:
        header = ("Station", "Calls", "Line s", "Last call", "Clock s", "Outcome")
        print_table(header, (list(row.values())[: len(header)] for row in stations))
    else:
        print("No stations yet.")
    for row in stations:
        for worry in row["worries"]:
            print(f"{row['station']}: {worry}")
    if notices:
        print()
        print_table(("Station", "Time", "Latest triggers and alarms"), map(_values, notices))
    print()
    if streams:
        print_table(("Stream", "From", "To", "Gaps"), map(_values, streams))
    else:
        print("The archive is empty.")
    return 0


def _values(row: dict[str, Any]) -> list[Any]:
    return list(row.values())


def _notices(home: "Home") -> list[dict[str, Any]]:
    from sqlalchemy import select
    from sqlalchemy.orm import Session

    from centre_agent.store.schema import StationNotice

    with Session(home.engine) as session:
        rows = session.scalars(select(StationNotice).order_by(StationNotice.time.desc()).limit(10))
        return [{"station": r.station, "time": format_time(r.time), "text": r.text} for r in rows]


def _stations(home: "Home") -> list[dict[str, Any]]:
    from sqlalchemy import func, select
    from sqlalchemy.orm import Session

    from centre_agent.dialup.call import directory
    from centre_agent.dialup.calllog import last_call, worries
    from centre_agent.store.schema import Call

    rows = []
    with Session(home.engine) as session:
        for entry in directory(home).entries():
            mine = Call.station == entry.station
            totals = select(func.count(), func.sum(Call.seconds)).where(mine)
            calls, seconds = session.execute(totals).one()
            last = session.scalar(select(Call).where(mine).order_by(Call.id.desc()).limit(1))
            heard = last_call(home, entry.station)
            rows.append(
                {
                    "station": entry.station,
                    "calls": calls,
                    "line_seconds": round(seconds or 0, 1),
                    "last_call": last and format_time(whole_second(last.started)),
                    "clock_offset": heard and round(heard.clock_offset or 0, 2),
                    "outcome": last and last.outcome,
                    "worries": worries(heard),
                    "health": heard.health if heard else {},
                }
            )
    return rows


def _streams(home: "Home") -> list[dict[str, Any]]:
    return [
        {
            "stream": str(stream),
            "start": format_time(held.extent.start),
            "end": format_time(held.extent.end),
            "gaps": len(held) - 1,
        }
        for stream in home.archive.streams()
        if (held := home.archive.coverage(stream, ALL_TIME))
    ]
