"""Text files as people save them: the one place where their bytes become letters and lines."""

import codecs
import re
from itertools import islice

from protocol.errors import FormatError

MOST_BYTES = 200_000_000
MOST_LINES = 2_000_000
LONGEST_LINE = 10_000
UNKNOWN_LETTER = "\ufffd"
UNKNOWN_LETTERS = "letters in an unknown code page; save the file as UTF-8"

_HEAD = 65_536
_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),  # before UTF-16, whose mark it begins with
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
    (codecs.BOM_UTF8, "utf-8"),
)
_JAPANESE = {"euc_jp": "EUC-JP", "cp932": "Shift_JIS"}  # the second accepts much of the first
# Windows writes its own extensions under the standards' names.
_SUPERSETS = {"shift_jis": "cp932", "iso2022_jp": "iso2022_jp_ext"}
_CODE_PAGE = re.compile(r"utf-|iso|cp|euc|shift|gb|big5|koi8|mac-")  # not punycode and the like
_SHIFT_TO_JIS = re.compile(rb"\x1b\$[B@]")
_FOREIGN = re.compile(r"[^\0-\x7f]{1,100}")
_KANA_WORD = re.compile("[\uff61-\uff9f]{3,}")
_EVERYDAY_ROWS = {*range(0xA1, 0xA6), *range(0xB0, 0xD0)}  # in EUC: signs, kana, level-1 kanji


def decode_text(
    data: bytes, *, lenient: bool = False, japanese: bool = False, declared: str | None = None
) -> str:
    """Decode UTF-8, -16 or -32 or a Japanese code page, and end every line with a line feed.

    Another code page cannot be told from its bytes, and is an error unless the file has `declared`
    it. A Japanese one must give everyday Japanese, unless the format is `japanese` anyway. With
    `lenient`, for files whose meaning is in ASCII, what is still unknown becomes UNKNOWN_LETTER.
    """
    if len(data) > MOST_BYTES:
        raise too_large(MOST_BYTES)
    encoding = marked_encoding(data) or _unmarked_encoding(data, japanese, declared)
    try:
        text = data.decode(encoding, "replace" if lenient else "strict")
    except UnicodeDecodeError as error:
        line = data[: error.start].decode(encoding, "replace").count("\n") + 1
        raise FormatError(f"line {line} has {UNKNOWN_LETTERS}") from None
    text = text.lstrip("\ufeff").rstrip("\x1a")  # DOS editors end a file with Ctrl-Z
    return text.replace("\r\n", "\n").replace("\r", "\n")


def head_of(data: bytes, *, japanese: bool = False) -> str:
    """Enough of any file to tell its kind by, at a cost that does not grow with it."""
    return decode_text(data[:_HEAD], lenient=True, japanese=japanese)


def read_lines(data: bytes, *, japanese: bool = False) -> list[str]:
    """For the formats that go line by line, whose patterns may then count on short ones."""
    text = decode_text(data, lenient=True, japanese=japanese)
    check_line_count(text.count("\n"))
    lines = text.split("\n")
    if max(map(len, lines)) > LONGEST_LINE:
        number = next(n for n, line in enumerate(lines, 1) if len(line) > LONGEST_LINE)
        raise FormatError(f"line {number} has over {LONGEST_LINE:,} letters, the most for one")
    return lines


def check_line_count(count: int) -> None:
    if count > MOST_LINES:
        raise FormatError(f"it has over {MOST_LINES:,} lines; split it")


def too_large(most: int) -> FormatError:
    size = f"{most // 10**6:,} MB" if most >= 10**6 else f"{most:,} bytes"
    return FormatError(f"it is over {size}, the most for a file of its kind")


def with_points(text: str) -> str:
    """Decimal commas as points, where it is spaces that part the numbers."""
    return re.sub(r"(?<=\d),(?=\d)", ".", text).replace("\N{MINUS SIGN}", "-")


def guessed_code_page(data: bytes) -> str | None:
    """Worth telling the user, since Korean or Chinese may pass for Japanese."""
    head = data[:_HEAD]
    if marked_encoding(head) or re.search(rb"(?i)(charset|encoding) ?=", head):
        return None
    return _JAPANESE.get(_unmarked_encoding(head, False, None))


def encoding_of(data: bytes, *, japanese: bool = False) -> str:
    """The one that `decode_text` reads it in; "ascii" if it is any of those that extend ASCII."""
    encoding = marked_encoding(data) or _unmarked_encoding(data, japanese, None)
    return "ascii" if encoding == "utf-8" and data.isascii() else encoding


def encode_text(text: str, encoding: str) -> bytes:
    """In UTF-8 after all, where `encoding` would lose a letter."""
    try:
        return text.encode(encoding)
    except UnicodeError:
        return text.encode(errors="replace")


def marked_encoding(data: bytes) -> str | None:
    for mark, encoding in _MARKS:
        if data.startswith(mark):
            return encoding
    # Without a mark, UTF-16 shows by the zero half of its ASCII letters.
    even, odd = data[0:200:2].count(0), data[1:200:2].count(0)
    if max(even, odd) > len(data[:200]) / 8 + 4 * min(even, odd):
        return "utf-16-le" if odd > even else "utf-16-be"
    return None


def _unmarked_encoding(data: bytes, japanese: bool, declared: str | None) -> str:
    """Sound UTF-8 outranks a declaration, which editors leave as it was when they convert."""
    if _SHIFT_TO_JIS.search(data) and (japanese or _decoded(data, "iso2022_jp_ext")):
        return "iso2022_jp_ext"
    is_utf8 = _decoded(data, "utf-8") is not None
    if is_utf8 and not data.isascii():
        return "utf-8"
    if (named := _code_page(declared)) and _decoded(data, named):
        return named
    for name in () if is_utf8 else _JAPANESE:
        if (text := _decoded(data, name)) and (japanese or _is_japanese(text)):
            return name
    return "utf-8"


def _code_page(name: str | None) -> str | None:
    try:
        known = codecs.lookup(re.sub("(?i)windows-31j|x-sjis", "cp932", name or "")).name
    except (LookupError, ValueError):
        return None
    is_wide = known.startswith(("utf-16", "utf-32"))  # which would have shown by itself
    return _SUPERSETS.get(known, known) if _CODE_PAGE.match(known) and not is_wide else None


def _decoded(data: bytes, encoding: str) -> str | None:
    """The data may be cut off within a letter."""
    try:
        return codecs.getincrementaldecoder(encoding)().decode(data)
    except UnicodeError:
        return None


def _is_japanese(text: str) -> bool:
    """Europe's accents and quotes, misread, give rare kanji or lone ones within Latin words."""
    everyday = total = 0
    for run in islice(_FOREIGN.finditer(text), 1000):
        total += len(run[0])
        around = text[max(run.start() - 1, 0) : run.start()] + text[run.end() : run.end() + 1]
        if _KANA_WORD.fullmatch(run[0]):
            everyday += len(run[0])
        elif len(run[0]) > 1 or not any(map(str.isalpha, around)):
            everyday += sum(c.encode("euc_jp", "replace")[0] in _EVERYDAY_ROWS for c in run[0])
    return 2 * everyday > total


def printable(text: str, most: int = 300) -> str:
    """Words from the far end of a line, made fit for one line of a terminal or a log."""
    return "".join(filter(str.isprintable, text[:most]))


def counted(number: int, noun: str) -> str:
    return f"{number:,} {noun}{'s' * (number != 1)}"
