import tomllib

import pytest

from centre_agent.dialup.script import LoggerScript
from protocol.errors import UsageError
from protocol.host.settings import settings_from
from protocol.messages import Fetch
from protocol.spans import Span
from protocol.times import SECOND
from tests.support import T0

FETCH = Fetch(Span(T0 + SECOND // 2, T0 + 90 * SECOND + 1), "bh?, lhz")


def script(text):
    return settings_from(LoggerScript, tomllib.loads(text))


@pytest.mark.parametrize(
    ("settings", "send", "typed"),
    [
        ("", "{start} {end} {seconds}", b"2026-01-01T00:00:00 2026-01-01T00:01:31 91\r"),
        ("", "{network}/{station} {channels} {{}}", b"XX/LOG BH?,LHZ {}\r"),
        ('timezone = "Asia/Tokyo"', "{start:%y%m%d.%H:%M %j %s}", b"260101.09:00 001 1767225600\r"),
        ('timezone = "-03:30"\nline_end = "CRLF"', "{start:%d %H%M}", b"31 2030\r\n"),
        ("round_seconds = 60", "{end:%H%M} {seconds}", b"0002 120\r"),
    ],
)
def test_placeholders(settings, send, typed):
    loaded = script(f'{settings}\n[[step]]\nsend = "{send}"')
    assert loaded.typed(loaded.step[0], "XX.LOG", FETCH) == typed


@pytest.mark.parametrize(
    ("text", "words"),
    [
        ("", r"no \[\[step"),
        ("[[step]]", "does nothing"),
        ('[[step]]\nexpect = ""', "is empty"),
        ('[[step]]\nsend = "get\xa0data"', "no-break space"),
        ('[[step]]\nexpect_regex = "("', "not a regular expression"),
        ('[[step]]\nsend = "{strat}"', "did you mean start"),
        ('[[step]]\nsend = "{start.year}"', "unknown placeholder"),
        ('[[step]]\nsend = "{station:%H}"', "take a format"),
        ('[[step]]\nsend = "hunter{2"', "lone brace"),
        ('[[step]]\nsend = "{password}"', "password is missing"),
        ('timezone = "Mars/Olympus"\n[[step]]\nsend = ""', "not a time zone"),
    ],
)
def test_a_mistake_is_named(text, words):
    with pytest.raises(UsageError, match=words) as caught:
        script(text)
    assert "hunter" not in str(caught.value)


def test_only_a_glob_can_be_typed_as_channels():
    with pytest.raises(UsageError, match="not a list of names"):
        script('[[step]]\nsend = "{channels}"').check(Fetch(FETCH.window, "BHZ;halt"))
