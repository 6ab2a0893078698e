"""A ring's index, which saves reading its files at the start and remembers overwritten times."""

from contextlib import suppress
from pathlib import Path

from protocol import wire
from protocol.errors import FormatError
from protocol.host.files import write_atomically
from station_agent.buffer import pieces
from station_agent.buffer.ringfile import Folds, RingFile, dump_folds, load_folds

_NAME = "index"


def load(folder: Path) -> tuple[list[RingFile], Folds]:
    """The files, and the times that are gone."""
    with suppress(OSError, FormatError):  # the files can say it all again
        files, gone = wire.load(pieces.unframe((folder / _NAME).read_bytes()) or b"")
        return [RingFile.from_wire(fields) for fields in files], load_folds(gone)
    return [], {}


def save(folder: Path, files: list[RingFile], gone: Folds) -> None:
    body = wire.dump([[file.to_wire() for file in files], dump_folds(gone)])
    write_atomically(folder / _NAME, pieces.frame(body))
