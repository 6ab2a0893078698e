"""Add, list and remove the operators who may log in to the web console."""

import argparse
import getpass
import sys

from protocol.errors import UsageError
from protocol.host.cli import add_action

_MOST_LETTERS = 4096


def add_arguments(parser: argparse.ArgumentParser) -> None:
    actions = parser.add_subparsers(dest="action", required=True, metavar="ACTION")
    about = "add one, or set a new password; it is asked for, or read from standard input"
    add_action(actions, "add", about).add_argument("name", metavar="NAME")
    remove = add_action(actions, "remove", "remove one, who is logged out at once")
    remove.add_argument("name", metavar="NAME")
    add_action(actions, "list", "show their names")


def run(args: argparse.Namespace) -> int:
    from centre_agent.accounts import Accounts
    from centre_agent.home import Home

    with Home(args.home) as home:
        accounts = Accounts(home)
    if args.action == "add":
        print(args.name, "added" if accounts.set_password(args.name, _password()) else "updated")
    elif args.action == "remove":
        accounts.remove(args.name)
        print(args.name, "removed")
    else:
        print("\n".join(accounts.names()) or "No operators.")
    return 0


def _password() -> str:
    if not sys.stdin.isatty():
        return sys.stdin.readline(_MOST_LETTERS).removeprefix("\N{BOM}").rstrip("\r\n")
    if (password := getpass.getpass()) != getpass.getpass("Again: "):
        raise UsageError("the two passwords differ")
    return password
