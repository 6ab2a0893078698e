"""Text files as people save them."""

import codecs

from protocol.errors import FormatError

_JAPANESE = ("utf-8", "euc_jp", "cp932")  # each later one accepts much of the one before
_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),  # before UTF-16, whose mark it begins with
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)


def decode_text(data: bytes, *, lenient: bool = False, japanese: bool = False) -> str:
    """Decode UTF-8, -16 or -32, and end every line with a line feed.

    A legacy code page cannot be told from its bytes for sure, and is an error. With `japanese`,
    EUC-JP and Shift_JIS are tried. With `lenient`, for files whose meaning is all in ASCII, letters
    that are still unknown become U+FFFD.
    """
    encoding = _encoding(data)
    if japanese and encoding == "utf-8":
        encoding = next((name for name in _JAPANESE if _is_in(name, data)), encoding)
    try:
        text = data.decode(encoding, "replace" if lenient else "strict")
    except UnicodeDecodeError as error:
        line = data[: error.start].decode(encoding, "replace").count("\n") + 1
        raise FormatError(f"line {line} is not {encoding.upper()}; save it as UTF-8") from None
    text = text.lstrip("\ufeff").rstrip("\x1a")  # DOS editors end a file with Ctrl-Z
    return text.replace("\r\n", "\n").replace("\r", "\n")


def _is_in(encoding: str, data: bytes) -> bool:
    try:
        codecs.getincrementaldecoder(encoding)().decode(data)
    except UnicodeDecodeError:
        return False
    return True


def _encoding(data: bytes) -> str:
    for mark, encoding in _MARKS:
        if data.startswith(mark):
            return encoding
    # Unmarked UTF-16 shows by the zero half of its ASCII letters.
    even, odd = data[0:200:2], data[1:200:2]
    if odd.count(0) > len(odd) / 2 and 0 not in even:
        return "utf-16-le"
    if even.count(0) > len(even) / 2 and 0 not in odd:
        return "utf-16-be"
    return "utf-8"


def printable(text: str, most: int = 300) -> str:
    """Words from the far end of a line, made fit for one line of a terminal or a log."""
    return "".join(filter(str.isprintable, text[:most]))


def counted(number: int, noun: str) -> str:
    return f"{number:,} {noun}{'s' * (number != 1)}"
