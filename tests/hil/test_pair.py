"""The main job, from the station's buffer to the archive, in virtual time."""

import errno
import shutil
from collections import defaultdict
from dataclasses import replace
from fractions import Fraction

import numpy as np
import obspy
import pytest
from obspy.clients.filesystem.sds import Client

from centre_agent.dialup.collector import PendingRequest
from hil.line import LineSettings
from hil.pair import Pair
from protocol.messages import AskHoldings, AskStatus, Done, Failure, Fetch, Priority, Unknown
from protocol.mseed import read_mseed
from protocol.segment import Timing, TimingFlag
from protocol.spans import ALL_TIME, Span, SpanSet
from protocol.times import SECOND
from tests.support import T0, noise, segment, shared_data

CLEAN = LineSettings(delay=0.05)
NOISY = {"bit_error_rate": 2e-4, "burst_rate": 5e-5, "loss_rate": 5e-5, "insert_rate": 5e-5}
THREE = [segment(noise(8000, n), rate=20, stream=f"XX.TEST..BH{c}") for n, c in enumerate("ENZ")]
CORPUS = [
    "amatrice-aftershocks-100hz",
    "anmo-1hz",
    "balst-1hz",
    "byron-m4-40hz",
    "long-valley-m5-20hz",
    "mola-strong-motion-250hz",
    "samos-m7-100hz",
    "sts2-noise-200hz",
    "unterhaching-50hz",
    "win-noise-100hz",
]


@pytest.fixture
def make(tmp_path):
    pairs = []

    def make(line=CLEAN, segments=THREE, **options):
        pairs.append(Pair(tmp_path / str(len(pairs)), line, **options))
        pairs[-1].record(segments)
        return pairs[-1]

    yield make
    for pair in pairs:
        pair.centre.close()


def assert_same(found, expected):
    def facts(segments):
        return sorted((s.stream, s.start, s.rate, s.samples.tobytes(), s.timing) for s in segments)

    assert facts(found) == facts(expected)


@pytest.mark.parametrize("name", CORPUS)
def test_real_recordings_cross_a_noisy_line_unchanged(make, name):
    path = shared_data(f"codec/{name}.mseed")
    stations = defaultdict(list)
    for part in read_mseed(path.read_bytes()).segments:
        stations[part.stream.station_code].append(part)
    clients = {}
    for code, segments in stations.items():
        pair = make(LineSettings(57600, 0.05, cut_after=[2.0], **NOISY), segments, station=code)
        assert "cut" in str(pair.call().failure)
        assert pair.call().failure is None
        assert pair.call().samples == 0
        clients[code] = Client(str(pair.centre.archive.root))
    for trace in obspy.read(path):
        start, end = trace.stats.starttime, trace.stats.endtime
        client = clients[f"{trace.stats.network}.{trace.stats.station}"]
        (found,) = client.get_waveforms(*trace.id.split("."), start - 9, end + 9)
        assert np.array_equal(found.data, trace.data)
        assert abs(found.stats.starttime - start) <= 1e-6
        assert abs(found.stats.endtime - end) <= 1e-6


@pytest.mark.parametrize("direct", [False, True])
def test_full_scale_jumps_timing_and_new_year_survive(make, direct):
    wild = np.random.default_rng(0).choice([-(2**31), 2**31 - 1, 0], 3000).astype(np.int32)
    timing = Timing(85, TimingFlag.CLOCK_LOCKED)
    original = segment(wild, T0 - 15 * SECOND + 123_000, timing=timing)
    pair = make(segments=[original], direct=direct)
    assert pair.call().failure is None
    assert_same(pair.archived(), [original])


@pytest.mark.parametrize("rate", [100, 3, Fraction(1, 100), Fraction(float(np.float32(18.7647)))])
def test_windows_in_any_order_move_each_sample_once(make, rate):
    whole = segment(noise(4000), T0 + 777, rate)
    pair, random, moved = make(LineSettings(115200), [whole]), np.random.default_rng(0), 0
    for _ in range(8):
        window = Span(*sorted(map(int, random.integers(whole.start, whole.end, 2))))
        moved += pair.call(Fetch(window)).samples
        assert pair.call(Fetch(window)).samples == 0
    assert moved + pair.call().samples == len(whole)
    assert np.array_equal(np.concatenate([s.samples for s in pair.archived()]), whole.samples)


def test_only_the_asked_channels_and_window_come(make):
    pair, window = make(), Span(T0 + SECOND, T0 + 2 * SECOND)
    outcome = pair.call(Fetch(window, "BH[NZ]"))
    assert_same(pair.archived(), [part.within(window) for part in THREE[1:]])
    assert outcome.errands[0].expected == outcome.errands[0].received == 40


def test_what_was_imported_is_not_fetched_and_what_was_deleted_is(make):
    pair = make()
    pair.centre.archive.add([THREE[0], THREE[1].slice(100)])
    assert pair.call().samples == 8100
    shutil.rmtree(next(pair.centre.archive.root.rglob("BHE.D")))
    assert pair.call().samples == 8000
    assert_same(pair.archived(), THREE)


@pytest.mark.parametrize("fetched_before", [False, True])
def test_both_passes_of_a_clock_step_arrive(make, fetched_before):
    first, again = segment(noise(9000)), segment(noise(6000, 1), T0 + 20 * SECOND)
    pair = make(LineSettings(cut_after=[3600, 4] if fetched_before else [17]), [first])
    if fetched_before:
        pair.call()
    pair.record([again])
    assert pair.call().failure
    assert pair.call().failure is None
    assert pair.call().samples == 0
    assert_same(pair.archived(), [first, again])


def test_damage_at_the_station_is_reported_and_the_rest_comes(make):
    pair = make()
    path = next(pair.buffer.folder.glob("rings/BHZ/*.ring"))
    path.write_bytes(path.read_bytes()[:50] + b"oops" + path.read_bytes()[54:])
    outcome = pair.call()
    assert outcome.errands[0].answer == Done(damaged=1)
    assert 20_000 < outcome.samples < 24_000


def test_holdings_status_and_an_unknown_request(make):
    outcome = make().call(AskHoldings(), Unknown(40), AskStatus())
    holdings, unknown, status = (errand.answer for errand in outcome.errands)
    assert [(h.stream, h.rate, h.spans) for h in holdings.streams] == [
        (part.stream, 20, SpanSet([part.span])) for part in THREE
    ]
    assert isinstance(unknown, Failure)
    assert status.report["station"] == "XX.TEST"


def test_a_full_disk_at_the_centre_hangs_up_and_loses_nothing(make, monkeypatch):
    def full(segments, publish):
        raise OSError(errno.ENOSPC, "No space left on device")

    pair = make(control_lines=False)
    outcome = pair.dial()
    pair.bench.run(lambda: outcome.samples > 0)
    with monkeypatch.context() as patch:
        patch.setattr(pair.centre.archive, "add", full)
        assert pair.finish(outcome).failure.errno == errno.ENOSPC
    assert pair.bench.calls[0].ended is not None
    pair.bench.run(seconds=5)
    assert outcome.samples + pair.call().samples == 24_000
    assert_same(pair.archived(), THREE)


@pytest.mark.parametrize("when", [lambda o: o.attempt.session, lambda o: o.samples])
def test_the_station_hangs_up_on_a_caller_gone_silent(make, when):
    pair = make(control_lines=False)
    outcome = pair.dial()
    pair.bench.run(lambda: when(outcome))
    pair.bench.unplug(pair.centre_end)
    assert pair.bench.run(lambda: pair.bench.calls[0].ended, 80)
    assert pair.bench.calls[0].reason == "called end hung up"
    assert pair.call().failure is None


def test_a_cable_takes_a_new_call_in_the_middle_of_an_old_one(make):
    pair = make(direct=True)
    outcome = pair.dial()
    pair.bench.run(lambda: outcome.samples > 0)
    assert pair.call().failure is None
    assert_same(pair.archived(), THREE)


@pytest.mark.parametrize(
    ("path", "line"),
    [("7bit", {"seven_bit": True, "xonxoff": True}), ("xonxoff", {"xonxoff": True})],
)
def test_narrow_paths(make, path, line):
    pair = make(LineSettings(bit_error_rate=1e-4, **line), path=path)
    assert pair.call().failure is None
    assert_same(pair.archived(), THREE)


def test_a_modem_that_ignores_the_guard_time_never_escapes(make):
    pluses = segment(np.frombuffer(b"+++\r\nNO CARRIER\r\nATH\r   " * 500, np.int32))
    pair = make(segments=[pluses, *THREE], ignore_guard=True)
    assert pair.call().failure is None
    assert_same(pair.archived(), [pluses, *THREE])


@pytest.mark.parametrize("seed", range(8))
def test_a_hopeless_line_gives_up_and_archives_nothing_wrong(make, seed):
    line = LineSettings(
        bit_error_rate=4e-3 * (1 + seed / 2), loss_rate=5e-3, cut_rate=0.01, seed=seed
    )
    pair = make(line, control_lines=seed % 2)
    pair.call()
    truth = {part.stream: part for part in THREE}
    assert_same(pair.archived(), [truth[s.stream].within(s.span) for s in pair.archived()])


def test_the_vertical_around_the_arrival_comes_first(make):
    arrival = T0 + 300 * SECOND
    pair = make(LineSettings(cut_after=[2.8]))
    pair.call(Fetch(ALL_TIME, arrival=arrival))
    assert_same(
        pair.archived(), [THREE[2].within(Span(arrival - 10 * SECOND, arrival + 50 * SECOND))]
    )
    pair.call(Fetch(ALL_TIME, arrival=arrival))
    assert_same(pair.archived(), THREE)


def test_an_urgent_request_overtakes_a_backfill_and_nothing_goes_twice(make):
    pair = make()
    backfill = pair.dial(Fetch(ALL_TIME, priority=Priority.BACKFILL))
    pair.bench.run(lambda: backfill.samples > 0)
    urgent = PendingRequest(
        Fetch(Span(T0 + 300 * SECOND, T0 + 330 * SECOND), priority=Priority.URGENT)
    )
    backfill.attempt.collector.add(urgent)
    assert pair.bench.run(lambda: urgent.answer, seconds=7)
    assert urgent.received == 1800
    assert pair.finish(backfill).samples == 24_000
    assert_same(pair.archived(), THREE)


@pytest.mark.parametrize("control_lines", [True, False])
def test_nothing_new_takes_under_two_seconds_of_line(make, control_lines):
    rates = {"H": 100, "B": 20, "L": 1, "V": Fraction(1, 10), "U": Fraction(1, 100)}
    streams = [
        segment(noise(9), T0 + n, rate, f"XX.TEST..{band}H{component}")
        for band, rate in rates.items()
        for n, component in zip((0, 1000, 2000), "ENZ", strict=True)
    ]
    pair = make(segments=streams, control_lines=control_lines)
    pair.call()
    pair.bench.run(seconds=5)
    assert pair.call().samples == 0
    pair.bench.run(seconds=5)
    assert pair.bench.calls[-1].seconds < 2


def test_processed_data_under_the_same_name_does_not_count_as_held(make):
    pair = make()
    pair.centre.archive.add([replace(THREE[0], samples=THREE[0].samples / np.float32(7))])
    assert pair.call().samples == 24_000


def test_a_station_restart_on_a_cable_is_noticed_in_seconds(make):
    pair = make(direct=True)
    outcome = pair.dial()
    pair.bench.run(lambda: outcome.samples > 0)
    pair.bench.plug(pair.switchboard.terminal(), pair.station_end)
    assert "restarted" in str(pair.finish(outcome, seconds=10).failure)


@pytest.mark.parametrize("cut", [0.2, 1.9, 4.9, 5.1, 11.2, 17.3, 26, 29.5])
def test_a_cut_repeats_at_most_five_seconds(make, cut):
    whole = make().call().archived_at[-1]
    pair = make(replace(CLEAN, cut_after=[cut]))
    assert pair.call().failure
    assert cut + pair.call().archived_at[-1] <= whole + 5
    assert_same(pair.archived(), THREE)
