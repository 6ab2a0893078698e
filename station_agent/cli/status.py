"""Show what the buffer holds, and whether the agent is well."""

import argparse
import json
from typing import Any

from protocol.host.cli import print_table


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("--json", action="store_true", help="for programs")


def run(args: argparse.Namespace) -> int:
    from station_agent import status
    from station_agent.home import Home

    home = Home(args.home)
    buffer = home.open_buffer()
    report = status.overview(home, buffer, status.load_state(home))
    report |= {"running": home.is_running(), "streams": list(map(status.describe, buffer.rings))}
    if args.json:
        print(json.dumps(report, indent=2))
    else:
        _show(report)
    return 0


def _show(report: dict[str, Any]) -> None:
    state = f"running since {report.get('started')}" if report["running"] else "not running"
    print(f"{report['station']} is {state}")
    if report.get("last_call"):
        print(f"Last call: {report['last_call']}")
    for trouble in report.get("troubles", []) if report["running"] else []:
        print(f"Trouble: {trouble}")
    used, free = report["buffer_bytes"] / 1e6, report["disk_free_bytes"] / 1e6
    print(f"Buffer: {used:,.1f} MB, with {free:,.0f} MB free on the disk\n")
    if not report["streams"]:
        print("No samples yet.")
        return
    print_table(
        ("Stream", "Hz", "From", "To", "Gaps", "Bytes"),
        [
            (s["stream"], f"{s['rate']:g}", s["start"], s["end"], s["gaps"], s["bytes"])
            for s in report["streams"]
        ],
    )
