"""English, and its Japanese from ja.toml."""

import re
import tomllib
from functools import cache
from pathlib import Path

LANGUAGES = {"en": "English", "ja": "日本語"}
_BLANK = re.compile(r"\\\{(\w+)\\\}")


def translate(language: str, text: str, /, **values: object) -> str:
    """A page's own words."""
    known = japanese()["words"] if language == "ja" else {}
    return known.get(text, text).format(**values)


def retell(language: str, message: str) -> str:
    """What another part of the centre has said. One that has no pattern stays English."""
    for pattern, wording in _patterns() if language == "ja" else ():
        if match := pattern.fullmatch(message[:2000]):
            parts = match.groupdict()
            inner = {"message": retell(language, parts["message"])} if "message" in parts else {}
            return wording.format(**parts | inner)
    return message


@cache
def japanese() -> dict[str, dict[str, str]]:
    return tomllib.loads(Path(__file__).with_name("ja.toml").read_text(encoding="utf-8"))


@cache
def _patterns() -> list[tuple[re.Pattern[str], str]]:
    def compiled(text: str) -> re.Pattern[str]:
        return re.compile(_BLANK.sub(r"(?P<\1>.+?)", re.escape(text)).replace(r"\(s\)", "s?"))

    return [(compiled(text), wording) for text, wording in japanese()["messages"].items()]
