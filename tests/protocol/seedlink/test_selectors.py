from protocol.seedlink.selectors import Selector, checked_selector
from protocol.streams import StreamId


def test_a_location_of_one_letter():
    selector = Selector.v3(checked_selector("w.bhz"))
    assert [selector.matches(StreamId("XX", "A", at, "BHZ")) for at in ("W", "", "V")] == [
        True,
        False,
        False,
    ]
