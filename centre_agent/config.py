"""The settings in centre.toml."""

from dataclasses import dataclass

FILE_NAME = "centre.toml"

TEMPLATE = """\
# Settings of a Seisdial centre. Each is shown with its default; remove the # to change it.

# The SQLite file for everything but samples, relative to this folder. Keep it on a local disk.
# database = "centre.db"
"""


@dataclass(frozen=True)
class Settings:
    database: str = "centre.db"
