import pytest

from protocol.errors import FormatError
from protocol.streams import StreamId, parse_station


def test_globs_choose_streams():
    stream = StreamId.parse("BK.CMB.00.BHZ")
    assert all(map(stream.matches, ["*", "bk.*", "*.BH?", "XX.*, BK.CMB.*.*"]))
    assert all(map(stream.matches_channel, ["BH?", "00.B*", "HHZ,bhz"]))
    assert not any(map(stream.matches_channel, ["BK*", ".BHZ", "0*"]))


@pytest.mark.parametrize("code", ["CMB", "BK.TOOLONG", "BK.C/B", ".CMB", "BK.CMB.00"])
def test_station_codes_are_checked(code):
    with pytest.raises(FormatError, match=r"NET\.STA"):
        parse_station(code)
