import zlib

import pytest
from sqlalchemy import select
from sqlalchemy.orm import Session

from centre_agent.formats.metadata import Channel, Metadata, Position
from centre_agent.store.schema import Document, Epoch
from protocol.errors import FormatError
from protocol.spans import Span
from protocol.streams import StreamId
from protocol.times import DAY, LIMIT

STREAM = StreamId.parse("XX.TEST..HHN")
OLD, NEW = Position(35.123456789, 139.0, 10.0), Position(36.0, 140.0, 20.0)


def described(*epochs, has_response=True):
    """Metadata from (start, end, position, azimuth), the oldest first."""
    channels = [
        Channel(STREAM, Span(start, end), place, 0.0, azimuth, 0.0, has_response)
        for start, end, place, azimuth in epochs
    ]
    return Metadata({"XX.TEST": epochs[-1][2]}, {"XX.TEST": epochs[-1][1]}, channels)


def test_a_site_is_set_updated_and_keeps_its_elevation(home):
    inventory = home.inventory
    assert inventory.site("XX.TEST") is None
    assert inventory.set_site("XX.TEST", 35, 139, 10)
    assert not inventory.set_site("xx.test", 35, 139)
    assert inventory.set_site("XX.TEST", 36, 240.1)
    assert inventory.site("XX.TEST") == Position(36, -119.9, 10)
    with pytest.raises(FormatError, match="latitude must be from -90 to 90, not 139"):
        inventory.set_site("XX.TEST", 139, 35)


def test_a_site_without_a_network_serves_a_channel_without_metadata(home):
    home.inventory.set_sites({".TEST": OLD})
    channel = home.inventory.channel(STREAM, 0)
    assert (channel.position, channel.azimuth) == (OLD, None)


def document_at(home, time):
    """The file that has the response at that time."""
    with Session(home.engine) as session:
        query = select(Document.content).join(Epoch).where(Epoch.start <= time, Epoch.end > time)
        return (content := session.scalar(query)) and zlib.decompress(content)


def test_each_time_has_its_epoch_and_a_repeat_changes_nothing(home):
    metadata = described((0, 100, OLD, 5.0), (100, LIMIT, NEW, 7.0))
    assert home.inventory.add_stationxml(metadata, b"<a/>") == 4
    assert home.inventory.add_stationxml(metadata, b"<a/>") == 0
    assert [home.inventory.channel(STREAM, time) for time in (99, 100)] == metadata.channels
    assert document_at(home, 50) == b"<a/>"
    assert document_at(home, -1) is None


def test_a_new_open_epoch_closes_the_old_one(home):
    home.inventory.add_stationxml(described((0, DAY, OLD, 5.0), (DAY, LIMIT, NEW, 7.0)), b"<a/>")
    home.inventory.add_stationxml(described((2 * DAY, LIMIT, NEW, 9.0)), b"<b/>")
    azimuths = [home.inventory.channel(STREAM, day * DAY).azimuth for day in range(3)]
    assert azimuths == [5.0, 7.0, 9.0]


def test_an_old_epoch_does_not_move_the_station_back(home):
    home.inventory.add_stationxml(described((100, LIMIT, NEW, 7.0)), b"<b/>")
    home.inventory.add_stationxml(described((0, 100, OLD, 5.0)), b"<a/>")
    assert home.inventory.site("XX.TEST") == NEW


def test_a_file_without_responses_keeps_the_known_one(home):
    home.inventory.add_stationxml(described((0, LIMIT, OLD, 5.0)), b"<a/>")
    home.inventory.add_stationxml(described((0, LIMIT, OLD, 6.0), has_response=False), b"<b/>")
    assert home.inventory.channel(STREAM, 1).azimuth == 6.0
    assert document_at(home, 1) == b"<a/>"


def test_correcting_a_site_corrects_the_channels_that_stand_there(home):
    home.inventory.add_stationxml(described((0, 100, OLD, 5.0), (100, LIMIT, NEW, 7.0)), b"<a/>")
    home.inventory.set_site("XX.TEST", 36.5, 140.5, 25)
    places = [home.inventory.channel(STREAM, time).position for time in (50, 200)]
    assert places == [OLD, Position(36.5, 140.5, 25)]


def test_a_header_fills_in_but_does_not_blur_what_is_known(home):
    home.inventory.add_stationxml(described((0, 100, OLD, 5.0)), b"<a/>")
    header = Channel(STREAM, Span(50, 200), Position(35.123455, 139.0, 10.0), azimuth=0.0)
    assert [home.inventory.add_header(header) for _ in range(2)] == [1, 0]
    found = [home.inventory.channel(STREAM, time) for time in (60, 150)]
    assert [(channel.position, channel.azimuth) for channel in found] == [(OLD, 5.0), (OLD, 0.0)]
