"""Make a centre's home: centre.toml, the database and an empty archive.

Whatever is there already stays as it is.
"""

import argparse


def add_arguments(parser: argparse.ArgumentParser) -> None:
    pass


def run(args: argparse.Namespace) -> int:
    from centre_agent.config import FILE_NAME
    from centre_agent.home import create_home

    new = create_home(args.home)
    print(f"{'wrote' if new else 'kept the existing'} {args.home / FILE_NAME}")
    return 0
