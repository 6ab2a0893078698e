"""gzip, bzip2, xz, zip and tar.

What is compressed goes into a scratch file without a name, and is used only once its checksum has
passed. No name from inside an archive ever reaches the disk.
"""

import bz2
import gzip
import io
import lzma
import posixpath
import re
import shutil
import struct
import tarfile
import tempfile
import zipfile
import zlib
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager, nullcontext
from functools import partial
from pathlib import Path
from typing import Any, BinaryIO, NamedTuple, cast

from centre_agent.formats.input_file import COMPRESSED, InputFile, UnreadError
from protocol.text import printable, too_large

MOST_UNPACKED = 50_000_000_000  # bytes, from one file on the disk or from one pipe
MOST_MEMBERS = 100_000
DEEPEST = 6  # a .tar.gz counts twice
HEAD_BYTES = 2**16

_BLOCK = 2**20
_IN_MEMORY = 2**23
_COMPRESSORS: dict[bytes, Callable[[BinaryIO], Any]] = {
    rb"\x1f\x8b\x08": gzip.open,
    rb"BZh[1-9](1AY&SY|\x17rE8P\x90)": bz2.open,
    rb"\xfd7zXZ\x00": lzma.open,
}
_ZIP = rb"PK(\x03\x04|\x05\x06)"
# The oldest tar has no magic: a name, padded, and then six octal numbers.
_TAR = rb"(?s).{257}ustar[\x00 ]|[^\x00]{1,99}\x00{1,99}(?<=^.{100})[0-7 \x00]{56}(?<=[0-7]..)"
_NOT_READ = {
    rb"\x28\xb5\x2f\xfd": "zstd",
    rb"\x1f\x9d[\x89-\x90]": "compress",
    rb"7z\xbc\xaf\x27\x1c": "7-Zip",
    rb"Rar!\x1a\x07": "RAR",
    rb"(?s)..-lh[0-7]-": "LHA",
}
_DOCUMENT_PARTS = {"[Content_Types].xml", "META-INF/manifest.xml"}
_FAULTS = OSError, EOFError, zlib.error, lzma.LZMAError, zipfile.BadZipFile, tarfile.TarError
_HEADER_FAULTS = (
    *_FAULTS,
    ValueError,
    NotImplementedError,
    struct.error,
    MemoryError,
    RecursionError,
)


class Listing(NamedTuple):
    """What a folder or an archive holds."""

    files: list[InputFile]
    problems: list[str]
    passed_over: int = 0  # hidden files, and links within an archive


def is_archive(head: bytes) -> bool:
    return bool(re.match(_ZIP, head) or re.match(_TAR, head))


def is_packed(head: bytes) -> bool:
    return is_archive(head) or _compressor(head) is not None


def is_hidden(name: str) -> bool:
    """An SDS file without a network begins with a dot too."""
    is_sds = re.fullmatch(r"\.[\w-]+\.[\w-]*\.[\w-]+(\.D\.\d{4}\.\d{3}|\..*(?i:sac|seed))\S*", name)
    is_dotted = name.startswith("._") or (name.startswith(".") and not is_sds)
    return name not in (".", "..") and (
        is_dotted or name.lower() in ("__macosx", "thumbs.db", "desktop.ini")
    )


def peek(file: InputFile, size: int = HEAD_BYTES) -> bytes:
    """How a file begins once it is decompressed. It is empty if that cannot be told."""
    if file.size is None:
        return b""
    try:
        with file.open() as stream:
            for _ in range(DEEPEST):
                head = stream.read(size)
                if not (decompress := _compressor(head)):
                    return head
                stream.seek(0)
                stream = decompress(stream)
    except (UnreadError, *_FAULTS):
        return b""
    return b""


class Unpacker:
    """For one file on the disk or one pipe, with all that it holds."""

    def __init__(self, scratch: Path, limit: Callable[[bytes], int]) -> None:
        """`limit` gives the most bytes for a file that begins so."""
        self._scratch, self._limit = scratch, limit
        self._bytes = self._members = self._depth = 0

    @property
    def is_spent(self) -> bool:
        """Whether a limit is reached that holds for all the members together."""
        return self._bytes > MOST_UNPACKED or self._members > MOST_MEMBERS

    @contextmanager
    def unpacked(self, file: InputFile, *, is_member: bool = False) -> Iterator[InputFile]:
        """The file decompressed and verified, to be read any number of times."""
        with ExitStack() as held:
            stream = held.enter_context(file.open())
            if file.size is None or is_member:
                stream = held.enter_context(self._spooled(stream))
            while decompress := _compressor(head := _head(stream)):
                held.enter_context(self._deeper())
                stream = held.enter_context(self._spooled(decompress(stream)))
            if program := next((p for sign, p in _NOT_READ.items() if re.match(sign, head)), None):
                raise UnreadError(f"it is packed by {program}, which is not read; unpack it first")
            size = stream.seek(0, io.SEEK_END)
            yield file._replace(name=file.plain_name, size=size, open=lambda: _rewound(stream))

    @contextmanager
    def listed(self, archive: InputFile) -> Iterator[Listing]:
        """The members of an unpacked zip or tar file."""
        with self._deeper(), archive.open() as stream:
            problems: list[str] = []
            list_entries = _zip_entries if re.match(_ZIP, _head(stream)) else _tar_entries
            files, by_name, passed_over = [], dict[str, InputFile](), 0
            for name, size, open_it in list_entries(stream, problems):
                self._members += 1
                if self._members > MOST_MEMBERS:
                    raise UnreadError(f"it holds over {MOST_MEMBERS:,} files; unpack it first")
                name = posixpath.normpath(name).lstrip("/")
                if open_it is None or any(map(is_hidden, name.split("/"))):
                    passed_over += 1
                    continue
                folder, last = posixpath.split(name)
                label, beside = f"{archive.label}/{printable(name)}", partial(_in, by_name, folder)
                files.append(InputFile(label, printable(last), size, open_it, beside))
                by_name[name] = files[-1]
            yield Listing(files, problems, passed_over)

    @contextmanager
    def _deeper(self) -> Iterator[None]:
        if self._depth == DEEPEST:
            raise UnreadError(f"it is packed over {DEEPEST} times in itself; unpack it first")
        self._depth += 1
        try:
            yield
        finally:
            self._depth -= 1

    @contextmanager
    def _spooled(self, stream: BinaryIO) -> Iterator[BinaryIO]:
        with tempfile.SpooledTemporaryFile(_IN_MEMORY, dir=str(self._scratch)) as spool:
            block = _read(stream, _BLOCK)
            most, room = self._limit(block), shutil.disk_usage(self._scratch).free // 2
            while block:
                size, self._bytes = spool.tell() + len(block), self._bytes + len(block)
                if self._bytes > MOST_UNPACKED:
                    raise UnreadError(
                        f"it unpacks to over {MOST_UNPACKED // 10**6:,} MB; unpack it first"
                    )
                if size > most:
                    raise UnreadError(str(too_large(most)))
                if size > max(room, _IN_MEMORY):
                    raise UnreadError(f"it would fill over half the free space in {self._scratch}")
                spool.write(block)
                block = _read(stream, _BLOCK)
            yield cast(BinaryIO, spool)


_Entry = tuple[str, int, Callable[[], Any] | None]  # name, size, and how to open it if it is a file


def _zip_entries(stream: BinaryIO, problems: list[str]) -> Iterator[_Entry]:
    try:
        archive = zipfile.ZipFile(stream)
    except _HEADER_FAULTS:
        raise UnreadError("this zip file is cut short or damaged") from None
    if _DOCUMENT_PARTS & archive.NameToInfo.keys():
        raise UnreadError("it is a spreadsheet or a document; save its table as CSV")
    if start := min((info.header_offset for info in archive.infolist()), default=0):
        problems.append(f"its first {start:,} bytes, which seem to be another zip file")
    for info in archive.infolist():
        if not info.filename.endswith("/"):
            is_link = info.external_attr >> 28 == 0o12
            name = info.filename.replace("\\", "/")
            yield name, info.file_size, None if is_link else partial(_open_zipped, archive, info)


def _open_zipped(archive: zipfile.ZipFile, info: zipfile.ZipInfo) -> Any:
    if info.flag_bits & 1:
        raise UnreadError("it is encrypted; unpack it first")
    # zipfile's other methods would unpack any amount into memory at once.
    if info.compress_type not in (zipfile.ZIP_STORED, zipfile.ZIP_DEFLATED):
        raise UnreadError("it is zipped by another method than deflate; unpack it first")
    try:
        return archive.open(info)
    except _HEADER_FAULTS:
        raise UnreadError("its header in the zip file is damaged") from None


def _tar_entries(stream: BinaryIO, problems: list[str]) -> Iterator[_Entry]:
    last, is_whole = "its beginning", False
    try:
        while True:  # archives may have been joined end to end
            archive = tarfile.TarFile(fileobj=stream)
            for info in archive:
                if not info.isdir():
                    opener = partial(archive.extractfile, info) if info.isfile() else None
                    yield info.name, info.size, opener
                last = printable(info.name)
            # tarfile takes a damaged header for the end, which two blocks of zeros should mark.
            stream.seek(archive.offset)
            is_whole = stream.read(tarfile.BLOCKSIZE) == bytes(tarfile.BLOCKSIZE)
            if not (is_whole and _skip_zeros(stream)):
                break
    except _HEADER_FAULTS:
        is_whole = False
    if not is_whole:
        problems.append(f"all after {last}, where this tar file is cut short or damaged")


def _skip_zeros(stream: BinaryIO) -> bool:
    """Go to the next byte that is not zero, if there is one."""
    while block := stream.read(HEAD_BYTES):
        if rest := block.lstrip(b"\0"):
            stream.seek(-len(rest), io.SEEK_CUR)
            return True
    return False


def _in(files: dict[str, InputFile], folder: str, name: str) -> InputFile | None:
    name = posixpath.normpath(name)
    if name.startswith(("/", "../")):
        return None
    found = (files.get(posixpath.join(folder, name) + ending) for ending in ("", *COMPRESSED))
    return next(filter(None, found), None)


def _compressor(head: bytes) -> Callable[[BinaryIO], Any] | None:
    return next((each for sign, each in _COMPRESSORS.items() if re.match(sign, head)), None)


def _head(stream: BinaryIO) -> bytes:
    stream.seek(0)
    head = _read(stream, tarfile.BLOCKSIZE)
    stream.seek(0)
    return head


def _rewound(stream: BinaryIO) -> nullcontext[BinaryIO]:
    stream.seek(0)
    return nullcontext(stream)


def _read(stream: BinaryIO, size: int) -> bytes:
    try:
        return stream.read(size)
    except _FAULTS as error:
        cause = getattr(error, "strerror", None)
        raise UnreadError(cause or "it is cut short or damaged, and cannot be unpacked") from None
