from dataclasses import dataclass, field
from typing import Annotated, Literal

import pytest

from protocol.errors import UsageError
from protocol.host.settings import between, load_settings


@dataclass(frozen=True)
class Inner:
    baud: Annotated[int, between(50, 1000)] = 300
    path: Literal["8bit", "7bit"] = "8bit"


@dataclass(frozen=True)
class Outer:
    name: str
    gain: float | None = None
    line: list[Inner] = field(default_factory=list)


GOOD = '# Zürich\nname = "a"\ngain = 2\n[[line]]\nbaud = 50\npath = "7Bit"\n'


def load(tmp_path, data):
    (tmp_path / "s.toml").write_bytes(data)
    return load_settings(Outer, tmp_path / "s.toml")


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16", "utf-16-be", "cp1252"])
@pytest.mark.parametrize("newline", ["\n", "\r\n", "\r"])
def test_files_as_editors_save_them(tmp_path, encoding, newline):
    data = GOOD.replace("\n", newline).encode(encoding)
    assert load(tmp_path, data) == Outer("a", 2.0, [Inner(50, "7bit")])


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("baud", "buad", r"unknown setting line\[1\].buad; did you mean baud\?"),
        ("50", '"50"', r"line\[1\].baud must be a whole number"),
        ("50", "true", "whole number"),
        ("50", "5", "from 50 to 1000"),
        ("7Bit", "9bit", "'8bit' or '7bit'"),
        ('name = "a"', "", "name is missing"),
        ('"a"', '"ü"', "save the file as UTF-8"),
        ('"a"', "a", "line 2"),
        ("[[line]]", "[line]", "line must be a list"),
    ],
)
def test_mistakes_are_named(tmp_path, old, new, message):
    with pytest.raises(UsageError, match=message):
        load(tmp_path, GOOD.replace(old, new).encode("cp1252"))


def test_a_change_finds_its_setting_in_any_letter_case(tmp_path):
    (tmp_path / "s.toml").write_text(GOOD)
    changed = load_settings(Outer, tmp_path / "s.toml", {"Gain": 3, "LINE.1.Baud": 60})
    assert changed == Outer("a", 3.0, [Inner(60, "7bit")])


def test_a_range_is_stated_in_full():
    with pytest.raises(ValueError, match="from 50 to 4000000, not 4000001"):
        between(50, 4_000_000)(4_000_001)
