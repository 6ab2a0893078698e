"""XML as an editor saved it, within limits: what QuakeML and StationXML share."""

import io
import re
import warnings
from collections.abc import Callable
from typing import Any

from protocol.errors import FormatError
from protocol.text import decode_text, head_of

_DEEPEST = 32
_ROOT_WITHIN = 8192  # letters
_MOST_TAGS = 10_000_000
_DECLARATION = re.compile(r"<\?xml\s[^<>]*>", re.I)
_ENCODING = re.compile(r"""<\?xml\s[^<>]{0,100}encoding ?= ?["']([\w.-]{1,40})""", re.I)


def has_element(data: bytes, name: str) -> bool:
    """Near its beginning, as the root is."""
    return bool(re.search(rf"<(\w+:)?{name}\b", head_of(data)[:_ROOT_WITHIN]))


def parse_xml(data: bytes, kind: str) -> Any:
    """The root, as lxml has it. Words above the first tag are passed over."""
    from lxml import etree

    declared = _ENCODING.search(head_of(data)[:_ROOT_WITHIN])
    text = decode_text(data, declared=declared[1] if declared else None)
    if text.count("<") > _MOST_TAGS:
        raise FormatError(f"this {kind} has over {_MOST_TAGS:,} tags; split it")
    if "<!DOCTYPE" in text:  # its entities can be of any size
        raise FormatError(f"faulty {kind}: it has a DOCTYPE")
    start = max(text.find("<"), 0)
    declaration = _DECLARATION.match(text, start)
    start = declaration.end() if declaration else start
    document = b"\n" * text.count("\n", 0, start) + text[start:].encode(errors="replace")
    too_deep = FormatError(f"this {kind} is nested over {_DEEPEST} deep")
    try:
        root = etree.fromstring(document, etree.XMLParser(resolve_entities=False))
    except etree.XMLSyntaxError as error:
        if "Excessive depth" in error.msg:
            raise too_deep from None
        raise FormatError(f"faulty {kind}: {' '.join(error.msg.split())[:300]}") from None
    if root.xpath(f"boolean({'/*' * (_DEEPEST + 1)})"):
        raise too_deep
    return root


def read_with(read: Callable[..., Any], document: bytes, kind: str) -> tuple[Any, list[str]]:
    """One of ObsPy's readers. Also its warnings, which alone tell what it has left out."""
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        try:
            found = read(io.BytesIO(document), kind.upper())
        except Exception as error:  # ObsPy lets out whatever a faulty file causes
            raise FormatError(f"faulty {kind}: {' '.join(str(error).split())}") from None
    return found, [str(warning.message) for warning in caught]
