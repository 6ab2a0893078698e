"""Print a systemd unit that runs this centre."""

import argparse
import json
import sys
from pathlib import Path

_TEMPLATE = Path(__file__).with_name("seisdial-centre.service")
_PRIVATE = ("/tmp", "/var/tmp")  # PrivateTmp gives the service empty ones


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("--user", help="whom it runs as (default: the home's owner)")


def run(args: argparse.Namespace) -> int:
    from centre_agent.home import Home

    with Home(args.home) as home:
        feeds = home.settings.bulletins
        watched = (home.path / feed.path for feed in (*feeds.folder, *feeds.maildir))
        minutes = (home.path / files.path for files in home.settings.win.files)
        written = sorted({path.resolve() for path in (home.path, home.shared, *watched, *minutes)})
        values = {
            "python": _quoted(sys.executable),
            "home": _quoted(home.path.resolve()),
            "user": args.user or home.path.owner(),
            "mounts": " ".join(map(_quoted, written)),
            "writable": " ".join(_quoted(f"-{path}") for path in written),
        }
    for path in (Path(sys.executable), *written):
        if any(map(path.is_relative_to, _PRIVATE)):
            print(
                f"{path} is in a temporary folder, which the service cannot see; move it",
                file=sys.stderr,
            )
    print(_TEMPLATE.read_text("utf-8").format(**values), end="")
    return 0


def _quoted(path: object) -> str:
    return json.dumps(str(path).replace("%", "%%"), ensure_ascii=False)
