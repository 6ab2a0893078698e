"""Put miniSEED files into the buffer, under this station's code.

Location, channel and times are kept, and no slower rates are derived. The agent may be running.
"""

import argparse
import sys
from pathlib import Path

from protocol.errors import FormatError, describe_os_error


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("files", nargs="+", type=Path, metavar="FILE", help="- is standard input")
    parser.add_argument(
        "--streams", default="*", metavar="GLOB", help="only these of the files' streams"
    )


def run(args: argparse.Namespace) -> int:
    from station_agent.home import Home
    from station_agent.importing import store
    from station_agent.recordings import read_recording

    home = Home(args.home)
    complete = True
    for path in args.files:
        try:
            reading = read_recording(path, home.settings.station, args.streams)
        except FormatError as error:
            problems = [str(error)]
        except OSError as error:
            problems = [describe_os_error(error)]
        else:
            problems = [f"{path}: skipped {problem}" for problem in reading.problems]
            if reading.segments:
                outcome = store(home, reading.segments)
                print(f"{path}: {outcome}")
                if outcome.not_kept:
                    problems.append(
                        f"{path}: {outcome.not_kept} samples do not fit; raise buffer.size"
                    )
        for problem in problems:
            print(f"seisdial-station: {problem}", file=sys.stderr)
        complete &= not problems
    return 0 if complete else 1
