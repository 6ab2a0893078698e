import numpy as np
import pytest

from protocol.mseed import read_mseed, write_mseed
from protocol.segment import join
from protocol.times import SECOND
from tests.digitizer_support import START, Field, decode, make
from tests.support import noise, segment, shared_data

GREETING = b"SeedLink v3.1 (x)\r\nx\r\nOK\r\nOK\r\n"


def logger(home, source=None, **options):
    """A field whose `newest` is what its source has delivered."""

    def newest(stream):
        return next((s.end for s in reversed(field.segments) if s.stream == stream), None)

    field = Field(home, "seedlink", source, newest, **options)
    return field


def assert_whole(field):
    for number, name in enumerate(["HHZ", "HHN", "HHE"]):
        assert field.is_unbroken(name, number)
        assert field.misplaced(name, number) == 0


def test_reconnecting_leaves_no_gap_and_no_duplicate(tmp_path):
    field = logger(tmp_path)
    field.unplugged = lambda now: now % 20 > 5  # the first time, as the numbers wrap
    assert_whole(field.run(64))
    assert sum(command.startswith("DATA ") for command in field.digitizer.commands) == 3


@pytest.mark.parametrize("channels", [[], ["HH?"], ["HHZ", "HHN", "HHE"]])
def test_restarting_leaves_no_gap_and_no_duplicate(tmp_path, channels):
    field = logger(tmp_path, {"channels": channels}).run(10)
    field.idle(100)
    field.restart()
    assert len(field.source.streams) == 3
    assert_whole(field.run(10))


def test_a_logger_that_renumbers_its_records_is_asked_by_time(tmp_path):
    field = logger(tmp_path).run(10)
    field.idle(30)
    field.digitizer.first_sequence += 17
    assert_whole(field.run(10))
    assert field.failures == ["the logger has renumbered its records; asking again by time"]


def test_a_step_back_during_an_outage_is_not_taken_for_duplicates(tmp_path):
    field = logger(tmp_path, steps=[{"at": 15, "by": -12}]).run(10)
    field.idle(20)
    assert field.run(10).is_unbroken("HHZ")


def test_a_logger_whose_gps_has_rolled_over_is_resumed_after_a_restart(tmp_path):
    field = logger(tmp_path, {"silence": 30}, rollover_at=0).run(10)
    field.idle(20)
    field.restart()
    assert_whole(field.run(50))


def test_two_loggers_on_one_station_each_resume_from_their_own_place(tmp_path):
    fields = [logger(tmp_path, {"location": place}, seed=n) for n, place in enumerate(["00", "10"])]
    for field, seconds in zip(fields, (10, 40), strict=True):
        field.run(seconds).idle(20)
    for field, place in zip(fields, ["00", "10"], strict=True):
        field.restart()
        assert {stream.location for stream in field.source.streams} == {place}
        assert_whole(field.run(10))


def packets(data):
    return [b"SL%06X" % n + data[at : at + 512] for n, at in enumerate(range(0, len(data), 512))]


@pytest.mark.parametrize("name", ["byron-m4-40hz", "anmo-1hz"])
def test_real_recordings_keep_their_samples_and_times(tmp_path, name):
    first = read_mseed(shared_data(f"codec/{name}.mseed").read_bytes()).segments[0]
    source, _ = make("seedlink", tmp_path, station=first.stream.station_code)
    (found,) = join(decode(source, [GREETING, *packets(write_mseed(first))]))
    assert (found.start, found.rate, found.timing) == (first.start, first.rate, first.timing)
    assert np.array_equal(found.samples, first.samples)


def test_a_record_without_blockette_1000_neither_hangs_the_source_nor_costs_others(tmp_path):
    parts = [segment(noise(100, n), START + n * SECOND, stream="XX.RIG..HHZ") for n in range(4)]
    records = list(map(write_mseed, parts))
    records[1] = records[1][:39] + b"\0" + records[1][40:46] + bytes(18) + records[1][64:]
    sent = packets(b"".join(records))
    sent[2] = sent[2][:300]  # and one is cut short
    source, tally = make("seedlink", tmp_path)
    found = decode(source, [GREETING, *sent])
    assert [s.samples.tolist() for s in found] == [parts[n].samples.tolist() for n in (0, 3)]
    assert (tally.bad_packets, tally.garbage_bytes) == (1, 300)


def test_a_wrong_station_is_named(tmp_path):
    field = logger(tmp_path, {"station": "XX.OTHER"}).run(1)
    assert field.failures == ["the SeedLink server refuses STATION OTHER XX; check the codes"]
