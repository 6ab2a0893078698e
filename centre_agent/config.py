"""The settings in centre.toml."""

from dataclasses import dataclass
from typing import Annotated

FILE_NAME = "centre.toml"

TEMPLATE = """\
# Settings of a Seisdial centre. Each is shown with its default; remove the # to change it.

# The SQLite file for everything but samples, relative to this folder. Keep it on a local disk.
# database = "centre.db"
"""


def _file_name(text: str) -> str:
    if not text.strip() or "://" in text:
        raise ValueError(f"must be the path of an SQLite file, not {text!r}")
    return text


@dataclass(frozen=True)
class Settings:
    database: Annotated[str, _file_name] = "centre.db"
