"""Incoming mail: who sent it, whether a machine did, and what it carries."""

import html
import re
from collections.abc import Iterable, Iterator
from contextlib import suppress
from dataclasses import dataclass
from email import message_from_bytes
from email.errors import HeaderParseError
from email.header import decode_header, make_header
from email.message import Message
from email.utils import getaddresses, parsedate_to_datetime
from fnmatch import fnmatchcase
from itertools import count

from protocol.errors import FormatError
from protocol.text import check_line_count, decode_text, head_of, marked_encoding, printable
from protocol.times import LIMIT, from_datetime

_MOST_PARTS = 100  # with those that only hold others, so this limits the nesting too
_MOST_HEADERS = 1000
_LONGEST_MIME_HEADER = 4000  # the time to split its parameters grows with the square
_MOST_MAILS = 10_000
_HEADER = re.compile(r"([!-9;-~]+):")
_USUAL_HEADERS = {"from", "to", "subject", "date", "received", "return-path", "message-id"}
_ADDRESS = re.compile(r"[\w.!#$%&'*+/=?^`{|}~-]+@[a-z0-9]([a-z0-9.-]*[a-z0-9])?", re.A | re.I)
_DAEMONS = re.compile(r"(mailer-daemon|postmaster|.*-bounces?|bounces?([+-].*)?)@", re.I)
_REPLY = re.compile(r"(re|aw|sv|auto\w* ?(reply)?|out of office[^:]*|自動応答) ?:", re.I)
_QUOTATION = re.compile(rb"^>.*", re.M)
_MBOX_LINE = re.compile(rb"(?:\A|(?<=\n\n)|(?<=\n\r\n))From \S+ .{0,99}\d:\d\d.{0,99}\n")


@dataclass(frozen=True)
class Letter:
    sender: str  # a plain address in lower case, or empty
    subject: str
    message_id: str  # empty unless it is fit to be quoted in a header
    date: int | None
    is_bounce: bool
    is_reply: bool
    is_automatic: bool  # and so must not be answered
    texts: list[bytes]
    attachments: list[bytes]

    def is_from(self, senders: Iterable[str]) -> bool:
        return bool(self.sender) and any(fnmatchcase(self.sender, s.lower()) for s in senders)


class _Part(Message):
    """Refuses while it is being parsed, before the work is done."""

    def set_raw(self, name: str, value: str) -> None:
        if len(self) >= _MOST_HEADERS:
            raise FormatError(f"this mail has over {_MOST_HEADERS:,} headers")
        if name.lower().startswith("content-") and len(value) > _LONGEST_MIME_HEADER:
            raise FormatError(
                f"this mail's {printable(name, 40)} has over {_LONGEST_MIME_HEADER:,} letters"
            )
        super().set_raw(name, value)


def checked_address(text: str) -> str:
    if len(text) > 254 or not _ADDRESS.fullmatch(text.strip()):
        raise ValueError(f"{text!r} is not a mail address; write name@example.org")
    return text.strip()


def is_mail(data: bytes) -> bool:
    head = head_of(data).lstrip("\n")
    lines = head.partition("\n\n")[0].split("\n")
    names = {match[1].lower() for match in map(_HEADER.match, lines) if match}
    begins = _HEADER.match(head) or head.startswith("From ")
    return bool(begins and len(names & _USUAL_HEADERS) >= 2)


def split_mbox(data: bytes) -> list[bytes]:
    """The messages of a mailbox file. Anything else is one message."""
    if not _MBOX_LINE.match(plain := _as_sent(data)):
        return [data]
    letters = _MBOX_LINE.split(plain, _MOST_MAILS + 1)
    if len(letters) > _MOST_MAILS + 1:
        raise FormatError(f"this mailbox has over {_MOST_MAILS:,} mails; split it")
    return list(filter(bytes.strip, letters))


def read_letter(data: bytes) -> Letter:
    data, made = _as_sent(data), count()
    check_line_count(max(data.count(b"\n"), data.count(b"\r")))

    def new_part(**_: object) -> Message:
        if next(made) > _MOST_PARTS:  # the parser makes one more, to try this function
            raise FormatError(f"this mail has more than {_MOST_PARTS} parts, or is nested as deep")
        return _Part()

    message = message_from_bytes(_refolded(data), new_part)
    parts = list(_parts(message))

    def header(name: str) -> str:
        return " ".join(str(message.get(name, ""))[:2000].split())

    senders = [address.lower() for _, address in getaddresses([header("From").replace("((", "(")])]
    sender = senders[0] if len(senders) == 1 and _ADDRESS.fullmatch(senders[0]) else ""
    is_bounce = bool(
        header("Return-Path") == "<>"
        or message.get_content_type() == "multipart/report"
        or header("X-Failed-Recipients")
        or re.search("mailer-daemon", header("From"), re.I)
    )
    is_automatic = bool(
        is_bounce
        or _DAEMONS.match(sender)
        or header("Auto-Submitted").lower().partition(";")[0] not in ("", "no")
        or header("Precedence").lower() in ("bulk", "list", "junk", "auto_reply")
        or header("List-Id")
        or header("X-Autoreply")
    )
    identity = re.fullmatch(r"<[!-;=?-~]{1,200}>", header("Message-Id").replace("=?", " "))
    subject = printable(_words(header("Subject")))
    is_reply = _REPLY.match(subject) or header("Auto-Submitted").lower().startswith("auto-replied")
    return Letter(
        sender,
        subject,
        identity[0] if identity else "",
        _date(header("Date")),
        is_bounce,
        bool(is_reply),
        is_automatic,
        [_QUOTATION.sub(b"", _content(part)) for part in parts if _is_text(part)],
        [_content(part) for part in parts if not _is_text(part)],
    )


def _as_sent(data: bytes) -> bytes:
    """An editor may have saved it in its own way."""
    if marked_encoding(data):
        data = decode_text(data, lenient=True).encode()
    return (data if b"\n" in data else data.replace(b"\r", b"\n")).lstrip(b"\r\n")


def _refolded(data: bytes) -> bytes:
    """Copying a mail may lose the indents of its headers' further lines."""
    head = re.split(rb"\r?\n\r?\n", data[:65_536], maxsplit=1)[0]
    last = max((match.start() for match in re.finditer(rb"(?im)^(from|subject):", head)), default=0)
    return re.sub(rb"\n(?=\S)(?![!-9;-~]+:)", b"\n ", data[:last]) + data[last:]


def _parts(message: Message) -> Iterator[Message]:
    """Of alternatives, the plainest."""
    if not message.is_multipart():
        yield message
        return
    inner = [part for part in message.get_payload() if isinstance(part, Message)]
    for part in inner[:1] if message.get_content_subtype() == "alternative" else inner:
        yield from _parts(part)


def _is_text(part: Message) -> bool:
    return part.get_content_maintype() == "text" and not part.get_filename()


def _content(part: Message) -> bytes:
    """Text comes out as UTF-8, except XML, which names its own encoding."""
    data = part.get_payload(decode=True)
    if not isinstance(data, bytes):
        return b""
    if (charset := part.get_content_charset()) and not data.lstrip().startswith(b"<?xml"):
        with suppress(FormatError):
            data = decode_text(data, declared=charset).encode(errors="replace")
    if part.get_content_type() == "text/html":
        text = re.sub(r"(?i)<(br|/p|/div|/tr|/h\d)\b[^<>]*>", "\n", decode_text(data, lenient=True))
        return html.unescape(re.sub(r"<[^<>]*>", "", text)).encode()
    return data


def _words(header: str) -> str:
    try:
        return str(make_header(decode_header(header)))
    except (HeaderParseError, LookupError, ValueError):
        return header


def _date(header: str) -> int | None:
    with suppress(ValueError, OverflowError):
        time = from_datetime(parsedate_to_datetime(header.replace("JST", "+0900")))
        return time if abs(time) < LIMIT else None
    return None
