"""Goes through folders and packed files, and has each file in them imported in its turn."""

from __future__ import annotations

import io
import os
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any, BinaryIO, NamedTuple, cast

from centre_agent.feeds._turns import Turn, turn_of
from centre_agent.feeds.importer import Importer, most_bytes
from centre_agent.formats.input_file import InputFile, UnreadError
from centre_agent.formats.packed import Listing, Unpacker, is_archive, is_hidden, peek
from centre_agent.formats.waveforms import files_named
from centre_agent.formats.win import win_form
from centre_agent.store.imported import Imported
from centre_agent.store.win_files import Beside
from protocol.errors import FormatError
from protocol.host.reading import read_stream
from protocol.text import MOST_BYTES, printable

_MARKERS = ("BUSY", "COUNT", "LATEST", "MAX", "OLDEST")  # of wdisk and events
_MOST_WAITING = 50_000_000  # bytes of bulletins from packed files


class Outcome(NamedTuple):
    """What became of a file."""

    label: str
    result: Imported | FormatError


class _Share(NamedTuple):
    """A part of the whole work, which runs from 0 to 1."""

    start: float
    end: float

    def at(self, fraction: float) -> float:
        return self.start + fraction * (self.end - self.start)

    def divided(self, sizes: Sequence[int]) -> Iterator[_Share]:
        total, done = sum(sizes) + len(sizes), 0
        for size in sizes:
            yield _Share(self.at(done / total), self.at((done := done + size + 1) / total))


@dataclass
class Walk:
    """Through one named file or folder."""

    importer: Importer
    table: Beside | None = None  # in place of each WIN file's own
    show: Callable[[str, float], None] = lambda label, done: None  # the progress, from 0 to 1
    is_several: bool = False  # it has turned out to be a folder or an archive
    passed_over: int = 0
    _waiting: list[InputFile] = field(default_factory=list)
    _waiting_bytes: int = 0

    def outcomes(self, named: InputFile) -> Iterator[Outcome]:
        if named.path and named.size is None and named.path.is_dir():
            if reason := self._is_ours(named.path.resolve()):
                yield Outcome(named.label, FormatError(reason))
                return
            yield from self._each(named.label, self._listed(named.path), _Share(0, 1), None)
        else:
            yield from self._one(named, _Share(0, 1), None)
        yield from self._waited()

    def _one(self, file: InputFile, share: _Share, within: Unpacker | None) -> Iterator[Outcome]:
        unpacker = within or Unpacker(self.importer.home.path, most_bytes)
        try:
            # Unpacking takes about as long as what follows it.
            middle = share.at(0.5 if within or _is_compressed(file) else 0)
            watched = self._watched(file, _Share(share.start, middle))
            with unpacker.unpacked(watched, is_member=within is not None) as plain:
                rest = _Share(middle, share.end)
                if not is_archive(peek(plain)):
                    yield Outcome(
                        file.label, self.importer.take_file(self._watched(plain, rest), self.table)
                    )
                    return
                with unpacker.listed(plain) as listing:
                    yield from self._each(file.label, listing, rest, unpacker)
        except FormatError as error:
            yield Outcome(file.label, error)

    def _each(
        self, label: str, listing: Listing, share: _Share, within: Unpacker | None
    ) -> Iterator[Outcome]:
        self.is_several = True
        self.passed_over += listing.passed_over
        for problem in listing.problems:
            yield Outcome(label, FormatError(problem))
        if not (listing.files or listing.problems):
            yield Outcome(label, FormatError("there is no file in it"))
        turns = [(self._turn(file), file) for file in without_companions(listing.files)]
        turns.sort(key=lambda each: (each[0], each[1].label))
        shares = share.divided([file.size or 0 for _, file in turns])
        for (turn, file), part in zip(turns, shares, strict=True):
            if turn >= Turn.ZONES and not within:
                yield from self._waited()
            if not (turn >= Turn.ZONES and within and self._put_off(file, within)):
                yield from self._one(file, part, within)
            if within and within.is_spent:
                return

    def _turn(self, file: InputFile) -> Turn:
        try:
            return turn_of(peek(file), self.importer.options)
        except FormatError:  # it is refused in its turn
            return Turn.BULLETINS

    def _put_off(self, file: InputFile, within: Unpacker) -> bool:
        """Keep a bulletin for later: the stations that it needs may be in the next archive."""
        try:
            with within.unpacked(file, is_member=True) as plain, plain.open() as stream:
                data = read_stream(stream, _MOST_WAITING - self._waiting_bytes, plain.size or 0)
        except FormatError:
            return False
        self._waiting.append(plain.holding(data)._replace(beside=lambda name: None))
        self._waiting_bytes += len(data)
        return True

    def _waited(self) -> Iterator[Outcome]:
        waiting, self._waiting, self._waiting_bytes = self._waiting, [], 0
        for file in waiting:
            try:
                yield Outcome(file.label, self.importer.take_file(file, self.table))
            except FormatError as error:
                yield Outcome(file.label, error)

    def _listed(self, top: Path) -> Listing:
        """Links are followed, and no folder is entered twice."""
        files, problems, passed_over = [], [], 0
        seen, folders = {top.resolve()}, [top]
        while folders:
            try:
                paths = sorted((folder := folders.pop()).iterdir())
            except OSError as error:
                problems.append(f"{printable(str(folder))}: {error.strerror}")
                continue
            for path in paths:
                file = InputFile.on_disk(path)
                if is_hidden(path.name):
                    passed_over += 1
                elif file.size is not None:
                    files.append(file)
                elif not os.path.isdir(path):  # noqa: PTH112  (which never raises)
                    problems.append(f"{file.label} is a special file or a broken link")
                elif (real := path.resolve()) in seen or self._is_ours(real):
                    passed_over += 1
                else:
                    seen.add(real)
                    folders.append(path)
        return Listing(files, problems, passed_over)

    def _is_ours(self, folder: Path) -> str:
        """Why a folder of the centre's is not to be imported; empty for any other."""
        home = self.importer.home
        if folder.is_relative_to(home.archive.root.resolve()):
            return "it is in this centre's own archive; for files copied there, run archive rebuild"
        if folder in (home.path.resolve(), home.shared.resolve()):
            return "it is this centre's home; name the files or folders in it"
        return ""

    def _watched(self, file: InputFile, share: _Share) -> InputFile:
        def show(position: int) -> None:
            self.show(file.label, share.at(min(position / file.size, 1) if file.size else 0))

        @contextmanager
        def open_watched() -> Iterator[BinaryIO]:
            with file.open() as stream:
                yield cast(BinaryIO, _Watched(stream, show))

        return file._replace(open=open_watched)


class _Watched:
    """A stream that tells how far it is read, and whose faults are the file's, not the home's."""

    def __init__(self, stream: BinaryIO, show: Callable[[int], None]) -> None:
        self._stream, self._show, self._position = stream, show, 0

    def read(self, size: int = -1) -> bytes:
        try:
            data = self._stream.read(size)
        except OSError as error:
            raise UnreadError(error.strerror or str(error)) from None
        self._position += len(data)
        self._show(self._position)
        return data

    def seek(self, offset: int, whence: int = io.SEEK_SET) -> int:
        self._position = self._stream.seek(offset, whence)
        return self._position

    def __getattr__(self, name: str) -> Any:
        return getattr(self._stream, name)


def without_companions(files: list[InputFile]) -> list[InputFile]:
    """Leave out the files that only serve another of them.

    Taken alone, an old WIN file's own table would replace today's for all time.
    """
    if len(files) == 1:
        return files
    served = {os.path.normpath(label) for file in files for label in _companions(file)}
    return [file for file in files if os.path.normpath(file.label) not in served]


def _companions(file: InputFile) -> list[str]:
    head, name, labels = peek(file), file.plain_name, []
    if win_form(head) is not None:
        names = {f"{name}.ch", *_MARKERS} - {name}
        labels.append(f"{file.label}.ch")  # which may be a link to elsewhere
    elif names := files_named(head, name):
        names = files_named(peek(file, MOST_BYTES), name) - {name}
    return labels + [other.label for other in map(file.beside, names) if other]


def _is_compressed(file: InputFile) -> bool:
    return file.name != file.plain_name or file.size is None
