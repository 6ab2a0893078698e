"""From a digitizer with a troubled clock, through a call, to what ObsPy reads at the centre."""

from collections import Counter

import numpy as np
import obspy
import pytest
from obspy.io.mseed.util import get_record_information

from hil.line import LineSettings
from hil.pair import Pair
from protocol.messages import Fetch
from protocol.spans import Span
from protocol.times import DAY, SECOND, parse_time
from tests.digitizer_support import ADRIFT, START, SYNCHRONISED, Field
from tests.support import noise, segment

NAMES = {"anyshake": "EHZ", "gcf": "HHZ", "lines": "SHZ", "seedlink": "HHZ", "shake": "EHZ"}
MIDNIGHT = parse_time("2017-01-01")


@pytest.fixture
def pair(tmp_path):
    with Pair(tmp_path, LineSettings(115_200), direct=True) as pair:
        yield pair


def archive(pair, field, name, *requests):
    """Each record as ObsPy reads it, once every sample is seen to be there."""
    pair.record(field.channel(name))
    assert pair.call(*requests).failure is None
    records = []
    for path in sorted(pair.centre.archive.root.rglob(f"*.{name}.D.*")):
        for offset in range(0, path.stat().st_size, 512):
            records.append(get_record_information(path, offset))
    traces = obspy.read(pair.centre.archive.root / f"*/*/*/*/*.{name}.D.*")
    assert not Counter(field.counts(name)) - Counter(np.concatenate([t.data for t in traces]))
    assert field.is_unbroken(name, first=int(name == "SHZ"))
    return records


def questionable(record):
    return bool(record["data_quality_flags"] & 0x80)


@pytest.mark.parametrize("kind", NAMES)
@pytest.mark.parametrize("by", [-2, 3600])
def test_after_a_step_on_gps_relock_a_time_window_still_finds_later_data(pair, tmp_path, kind, by):
    field = Field(tmp_path, kind, steps=[{"at": 10, "by": by}])
    field.host_error = lambda now: by * (now >= 10)
    field.run(20)
    window = Span(START + (12 + by) * SECOND, START + (15 + by) * SECOND)
    pair.record(field.channel(NAMES[kind]))
    pair.call(Fetch(window))
    found = np.concatenate([part.samples for part in pair.archived()]).tobytes()
    assert field.digitizer.ground(0, 1201, 298).tobytes() in found
    records = archive(pair, field, NAMES[kind])
    assert sum(record["npts"] for record in records) == len(field.counts(NAMES[kind]))


@pytest.mark.parametrize("kind", NAMES)
def test_a_leap_second_is_kept_flagged_and_moves_no_other_sample(pair, tmp_path, kind):
    field = Field(tmp_path, kind, start="2016-12-31T23:59:50", leap_second=True)
    field.host_error = lambda now: -(now >= 10)
    records = archive(pair, field.run(20), NAMES[kind])
    (leap,) = [record for record in records if record["activity_flags"] & 0x10]
    assert leap["npts"] == 100
    assert abs(leap["starttime"].ns - (MIDNIGHT - SECOND)) < SECOND // 400
    (new_year,) = obspy.read(pair.centre.archive.root / "2017/*/*/*/*")
    assert abs(new_year.stats.starttime.ns - MIDNIGHT) < SECOND // 400
    assert np.array_equal(new_year.data, field.digitizer.ground(0, 1100, len(new_year)))


@pytest.mark.parametrize("kind", ["anyshake", "gcf", "seedlink"])
def test_recorders_that_roll_over_to_the_last_gps_era_are_filed_today(pair, tmp_path, kind):
    records = archive(pair, Field(tmp_path, kind, rollover_at=10).run(20), NAMES[kind])
    (trace,) = obspy.read(pair.centre.archive.root / "*/*/*/*/*")
    assert trace.stats.starttime.ns == START
    assert {(r["timing_quality"], r["io_and_clock_flags"]) for r in records} == {(100, 0x20)}


def test_a_site_with_no_clock_and_no_network_records_from_boot_and_reuses_no_time(pair, tmp_path):
    stored = segment(noise(100), START - DAY, stream="XX.TEST..SHZ")
    pair.record([stored])
    field = Field(tmp_path, "lines", newest=lambda stream: stored.end)
    field.host_error = lambda now: -START // SECOND * (now < 10)
    field.host_state = lambda now: ADRIFT if now < 10 else SYNCHRONISED
    records = archive(pair, field.run(20), "SHZ")
    adrift = [record for record in records if questionable(record)]
    assert 60 <= (adrift[0]["starttime"].ns - stored.end) / SECOND < 61
    assert {(r["timing_quality"], r["io_and_clock_flags"]) for r in adrift} == {(0, 0)}
    assert 950 < sum(record["npts"] for record in adrift) < 1050
    assert (records[-1]["timing_quality"], records[-1]["io_and_clock_flags"]) == (100, 0x20)
    assert abs(records[-1]["endtime"].ns - (START + 20 * SECOND)) < SECOND


def test_wild_stamps_make_no_stray_day_files(pair, tmp_path):
    field = Field(tmp_path, "gcf", wild_rate=0.1, seed=1).run(30)
    records = archive(pair, field, "HHZ")
    assert {record["starttime"].date for record in records} == {obspy.UTCDateTime(ns=START).date}
    assert 0 < sum(map(questionable, records)) < 8
    assert field.misplaced("HHZ") == 0
