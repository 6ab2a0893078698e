"""A station that calls in and stays up, in virtual time."""

from functools import partial

import pytest

from centre_agent.dialup.directory import Directory
from centre_agent.dialup.reception import Reception
from centre_agent.store.schema import Call, Dialup, StationQueue
from hil.line import LineSettings
from hil.pair import Pair
from protocol.calls import Caller
from tests.centre_support import rows
from tests.support import noise, segment


@pytest.fixture
def pair(tmp_path):
    with Pair(tmp_path, LineSettings(), direct=True) as pair:
        pair.record([segment(noise(1000))])
        yield pair


def listen(pair):
    reception = Reception(pair.centre, pair.port, unmetered=True)
    pair.bench.plug(Caller(reception.answer, None), pair.centre_end)
    return reception


def call_in(pair):
    pair.bench.plug(Caller(partial(pair.switchboard.hail, stay_up=True), None), pair.station_end)
    pair.bench.run(seconds=10)


@pytest.mark.parametrize("is_live", [False, True])
def test_a_stream_that_is_not_watched_brings_a_warning(pair, caplog, is_live):
    Directory(pair.centre).add(Dialup(station="XX.TEST", is_live=is_live), pair.desk.key)
    listen(pair)
    call_in(pair)
    assert sum(map(len, pair.archived())) == 1000
    assert caplog.text.count("not watched for earthquakes") == (not is_live)


def test_a_new_greeting_closes_the_call_before_it_in_the_log(pair):
    reception = listen(pair)
    call_in(pair)
    call_in(pair)
    reception.ended()
    first, second = rows(pair.centre, Call)
    assert (first.outcome, first.samples) == ("the station began another call", 1000)
    assert 0 < second.bytes_received < first.bytes_received
    assert [row.worker for row in (first, second, *rows(pair.centre, StationQueue))] == [None] * 3
