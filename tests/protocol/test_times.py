import pytest

from protocol.errors import UsageError
from protocol.times import format_time, parse_time
from tests.support import T0


@pytest.mark.parametrize(
    "text", ["2026-01-01", "20260101T000000", "2026-01-01 00:00z", "2026-01-01T09:00:00.0+09:00"]
)
def test_spellings_of_a_time(text):
    assert parse_time(text) == T0


def test_times_keep_their_nanoseconds():
    for text in ("2026-01-01T00:00:00.000000001Z", "1969-12-31T23:59:59.5Z"):
        assert format_time(parse_time(text)) == text


@pytest.mark.parametrize("text", ["yesterday", "2026-02-30", "01/02/2026", "9999-01-01"])
def test_what_is_no_time_is_named(text):
    with pytest.raises(UsageError, match=text):
        parse_time(text)
