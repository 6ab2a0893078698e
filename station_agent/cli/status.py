"""Show what the buffer holds, and whether the agent is well."""

import argparse
import json
from typing import Any

from protocol.host.cli import print_table


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("--json", action="store_true", help="for programs")


def run(args: argparse.Namespace) -> int:
    from station_agent import status
    from station_agent.health import read_board
    from station_agent.home import Home
    from station_agent.remote import shown

    home = Home(args.home)
    buffer = home.open_buffer()
    report = status.overview(home, buffer)
    report |= read_board(home.settings.health, home.path)
    report["remote_changes"] = shown(home.remote_changes)
    report |= {"running": home.is_running(), "streams": list(map(status.describe, buffer.stocks))}
    if args.json:
        print(json.dumps(report, indent=2))
    else:
        _show(report)
    return 0


def _show(report: dict[str, Any]) -> None:
    from station_agent.health import CHANNELS

    state = f"running since {report.get('started')}" if report["running"] else "not running"
    print(f"{report['station']} is {state}")
    if report.get("last_call"):
        print(f"Last call: {report['last_call']}")
    for trouble in report.get("troubles", []) if report["running"] else []:
        print(f"Trouble: {trouble}")
    for name, value in report["remote_changes"].items():
        print(f"Set from the centre: {name} = {json.dumps(value)}")
    print("Health:", ", ".join(f"{name} {report[name]}" for name in CHANNELS if name in report))
    print(f"Triggers and alarms not yet collected: {report.get('notices', 0)}")
    print(f"Buffer: {report['buffer_bytes'] / 1e6:,.1f} MB\n")
    if not report["streams"]:
        print("No samples yet.")
        return
    print_table(
        ("Stream", "Hz", "From", "To", "Gaps"),
        [
            (s["stream"], f"{s['rate']:g}", s["start"], s["end"], s["gaps"])
            for s in report["streams"]
        ],
    )
