"""Check the archive, rebuild its index from the files, or remove what is too old."""

from __future__ import annotations

import argparse
from typing import TYPE_CHECKING

from protocol.errors import UsageError
from protocol.host.cli import add_action, add_streams
from protocol.text import counted

if TYPE_CHECKING:
    from centre_agent.home import Home


def add_arguments(parser: argparse.ArgumentParser) -> None:
    actions = parser.add_subparsers(required=True, metavar="ACTION")
    check = add_action(actions, "check", "decode every record, and change nothing")
    rebuild = add_action(actions, "rebuild", "index the files anew, mend, sort and pack them")
    rebuild.add_argument(
        "--changed", action="store_true", help="only those that are new or changed"
    )
    prune = add_action(actions, "prune", "apply the retention of centre.toml now")
    prune.add_argument("--dry-run", action="store_true", help="only list what would go")
    for action, act in ((check, _check), (rebuild, _rebuild), (prune, _prune)):
        action.set_defaults(act=act)
        if action is not prune:
            add_streams(action)


def run(args: argparse.Namespace) -> int:
    from centre_agent.home import Home

    with Home(args.home) as home:
        return int(args.act(home, args))


def _check(home: Home, args: argparse.Namespace) -> int:
    from centre_agent.store.archive import upkeep

    files = faulty = 0
    for path, faults in upkeep.check(home.archive, args.streams):
        files, faulty = files + 1, faulty + bool(faults)
        for fault in faults:
            print(f"{path}: {fault}", flush=True)
    outcome = (
        f"{faulty:,} with faults; archive rebuild mends damage and the index"
        if faulty
        else "all sound"
    )
    print(f"{counted(files, 'day file')} checked, {outcome}")
    return bool(faulty)


def _rebuild(home: Home, args: argparse.Namespace) -> int:
    from centre_agent.store.archive import upkeep

    files = sum(1 for _ in upkeep.rebuild(home.archive, args.streams, changed_only=args.changed))
    print(f"{counted(files, 'day file')} in the index")
    return 0


def _prune(home: Home, args: argparse.Namespace) -> int:
    from centre_agent.store.archive import upkeep

    settings, files, size = home.settings.archive, 0, 0
    if not (settings.keep or settings.least_free_gb):
        raise UsageError(
            "all is kept; set [[archive.keep]] or archive.least_free_gb in centre.toml"
        )
    for pruned in upkeep.prune(home.archive, settings, home.clock(), pretend=args.dry_run):
        files, size = files + 1, size + pruned.size
        print(pruned.path)
    fate = "would go" if args.dry_run else "removed"
    print(f"{counted(files, 'day file')} of {size / 1e6:,.1f} MB {fate}")
    return 0
