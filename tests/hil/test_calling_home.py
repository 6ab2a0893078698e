"""Triggers, the station's own calls, live streams and clocks, in virtual time."""

import shutil

import numpy as np
import pytest
from sqlalchemy import select
from sqlalchemy.orm import Session

from centre_agent.dialup.calllog import last_call, worries
from centre_agent.dialup.reception import Reception
from centre_agent.store.schema import Call, StationNotice
from hil.line import LineSettings
from hil.pair import CENTRE_NUMBER, Pair
from protocol.messages import AskHoldings, Fetch, Follow, Message
from protocol.spans import Span, SpanSet
from protocol.times import SECOND
from station_agent.buffer.limit import Limit
from station_agent.calling_home import CallingHome
from station_agent.config import CallHomeSettings, TriggerSettings
from station_agent.notices import Noticeboard
from station_agent.responder import Responder
from station_agent.trigger import Trigger
from tests.live_support import stream
from tests.support import T0, noise, segment

LINE = LineSettings(delay=0.05, bit_error_rate=1e-5)


def ground(seconds, quakes=(), channel="HHZ", seed=0):
    samples = np.random.default_rng(seed).normal(0, 50, 100 * seconds)
    for second in quakes:
        samples[100 * second : 100 * second + 500] *= 40
    return segment(samples.astype(np.int32), stream=f"XX.TEST..{channel}")


def save(write):
    write()
    return True


def play(pair, traces, first=0, last=None, trigger=None):
    trigger = trigger or Trigger(TriggerSettings(), pair.buffer, pair.desk.board, save, 0)
    for second in range(first, last or len(traces[0]) // 100):
        for trace in traces:
            packet = trace.slice(100 * second, 100 * second + 100)
            pair.buffer.add(packet)
            trigger.feed(packet, second)
        trigger.tick(second)
    return trigger


def rows(pair, table):
    with Session(pair.centre.engine) as session:
        return list(session.scalars(select(table)))


def dial_home(pair, **settings):
    home = CallingHome(CallHomeSettings(CENTRE_NUMBER, **settings), pair.desk)
    pair.bench.plug(pair.switchboard.terminal(home), pair.station_end)
    return home


def answer(pair):
    pair.bench.plug(Reception(pair.centre, pair.port).terminal(), pair.centre_end)


@pytest.fixture
def pair(tmp_path):
    with Pair(tmp_path, LINE) as pair:
        yield pair


def test_an_event_outlives_the_continuous_ring(pair):
    pair.buffer.resize(lambda stream: Limit.parse("5 minutes"), Limit.parse("1 day"))
    traces = [ground(1500, [100]), ground(1500, [101], "HHN", 1)]
    trigger = None
    for first in range(0, 1500, 100):
        trigger = play(pair, traces, first, first + 100, trigger)
        pair.buffer.flush()
    (notice,) = pair.desk.board.pending()
    assert abs(notice.time - T0 - 100 * SECOND) < SECOND // 10
    assert 95 * SECOND < notice.window.length < 110 * SECOND
    assert notice.time not in pair.buffer.ring(traces[0].stream).coverage()
    assert notice.time in pair.station.open_buffer().stocks[0].coverage()
    pair.call(Fetch(Span(T0, T0 + 600 * SECOND)))
    assert pair.is_exact(trace.within(notice.window) for trace in traces)


def test_a_trigger_in_the_coda_extends_the_event_and_a_gap_makes_none(pair):
    trace = ground(700, [100, 140, 400])
    trace.samples[60_000:] += 10**6
    trigger = play(pair, [trace], 0, 590)
    play(pair, [trace], 600, 700, trigger)
    first, second = pair.desk.board.pending()
    assert first.window.end > T0 + 205 * SECOND
    assert second.time // SECOND == T0 // SECOND + 400


def test_an_event_cut_short_by_a_restart_is_saved_after_it(pair):
    trace = ground(200, [100])
    play(pair, [trace], 0, 110)
    pair.buffer.commit()
    assert pair.desk.board.pending() == []
    board, buffer = Noticeboard(pair.buffer.folder / "notices.json"), pair.station.open_buffer()
    pair.buffer, trigger = buffer, Trigger(TriggerSettings(), buffer, board, save, 0)
    trigger.tick(0)
    assert board.pending() == []
    play(pair, [trace], 110, 200, trigger)
    (notice,) = board.pending()
    buffer.flush()
    shutil.rmtree(buffer.folder / "rings")
    (saved,) = pair.station.open_buffer()._events.values()
    assert saved.coverage().length == notice.window.length


def test_a_trigger_brings_itself_to_the_centre_through_a_cut(tmp_path):
    with Pair(tmp_path, LineSettings(cut_after=[6])) as pair:
        pair.centre_end.line = pair.station_end.line
        traces = [ground(300, [100]), ground(300, [101], "HHN", 1)]
        play(pair, traces)
        (notice,) = pair.desk.board.pending()
        dial_home(pair)
        answer(pair)
        pair.bench.run(seconds=3600)
        assert [call.reason == "carrier lost" for call in pair.bench.calls] == [True, False]
        assert pair.is_exact(trace.within(notice.window) for trace in traces)
        assert pair.desk.board.pending() == []
        assert [(row.time, row.text) for row in rows(pair, StationNotice)] == [
            (notice.time, "trigger on HHZ")
        ]
        assert [(c.incoming, c.outcome == "done") for c in rows(pair, Call)] == [(1, 0), (1, 1)]


def test_calls_home_back_off_and_stop_at_the_cap_even_across_a_restart(pair):
    pair.bench.exchange.busy.add(CENTRE_NUMBER)
    pair.desk.board.post(T0, "the supply is down")
    home = dial_home(pair, daily_cap=5)
    pair.bench.run(seconds=20_000)
    pauses = np.diff([call.dialled for call in pair.bench.calls])
    assert list(pauses) == pytest.approx([60, 120, 240, 480], abs=5)
    assert "daily cap of 5" in home.trouble

    pair.desk.board = Noticeboard(pair.buffer.folder / "notices.json")
    dial_home(pair, daily_cap=5)
    pair.bench.exchange.busy.clear()
    answer(pair)
    pair.bench.run(seconds=86_000 - 20_000)
    assert len(pair.bench.calls) == 5
    pair.bench.run(seconds=1000)
    assert len(pair.bench.calls) == 6
    assert [row.text for row in rows(pair, StationNotice)] == ["the supply is down"]


def test_a_station_calls_only_for_what_it_is_told_to_and_still_answers(pair):
    pair.desk.board.post(T0, "an alarm")
    dial_home(pair, on_alarm=False, every_hours=1)
    pair.bench.run(seconds=3000)
    assert pair.call().failure is None
    answer(pair)
    pair.bench.run(seconds=3500)
    assert len(pair.bench.calls) == 1
    pair.bench.run(seconds=200)
    assert [call.called for call in pair.bench.calls[1:]] == [CENTRE_NUMBER]


@pytest.mark.parametrize("offset", [0, -2.5, 86_400 * 365])
@pytest.mark.parametrize("line", [LINE, LineSettings(2400, 0.75), LineSettings(cut_after=[3])])
def test_every_call_measures_the_clock(tmp_path, line, offset):
    with Pair(tmp_path, line) as pair:
        pair.record([segment(noise(6000))])
        pair.clock_offset = round(offset * SECOND)
        pair.call()
        call = last_call(pair.centre, "XX.TEST")
        assert abs(call.clock_offset - offset) < call.clock_uncertainty / 4
        assert call.clock_uncertainty < line.delay + 0.35
        assert len(worries(call)) == bool(offset)
        assert bool(call.health) == (not line.cut_after)


def test_routine_calls_leave_some_of_the_cap_for_news(pair):
    dial_home(pair, every_hours=0.1, daily_cap=4)
    answer(pair)
    pair.bench.run(seconds=7200)
    assert len(pair.bench.calls) == 3
    pair.desk.board.post(T0, "an alarm")
    pair.bench.run(seconds=60)
    assert len(pair.bench.calls) == 4


def test_live_samples_overtake_the_backfill_and_survive_a_clock_step(tmp_path):
    with Pair(tmp_path, LINE, direct=True) as pair:
        trace = segment(noise(66_000))
        pair.record([trace.slice(0, 60_000)])
        stream(pair)
        pair.bench.run(seconds=2)
        for first in range(60_000, 66_000, 100):
            pair.buffer.add(trace.slice(first, first + 100))
            pair.bench.run(seconds=1)
            held = pair.centre.archive.coverage(trace.stream, trace.span)
            assert first < 60_800 or trace.time_of(first - 800) in held
            assert first > 62_000 or held.length < 400 * SECOND
        again = segment(noise(1000, 1), trace.time_of(65_500))
        pair.buffer.add(again)
        pair.bench.run(seconds=60)
        found = np.concatenate([part.samples for part in pair.archived()])
        assert sorted(found) == sorted([*trace.samples, *again.samples])


def test_what_is_recorded_while_a_stream_opens_is_not_lost(pair):
    trace, responder = segment(noise(300)), Responder(pair.desk)
    pair.buffer.add(trace.slice(0, 100))
    responder.handle(Message(1, Follow()), 0)
    responder.handle(Message(2, AskHoldings()), 0)
    (holding,) = responder.next_message(1000, 0).body.streams  # all that the backfill will ask for
    pair.buffer.add(trace.slice(100))
    assert SpanSet([*holding.spans, *responder.next_message(1000, 1).body.spans]) == SpanSet(
        [trace.span]
    )


def test_a_quiet_stream_stays_up_and_brings_alarms_and_health(tmp_path):
    with Pair(tmp_path, LINE, direct=True) as pair:
        ends = stream(pair)
        pair.bench.run(seconds=1000)
        pair.desk.board.post(T0, "too hot")
        pair.bench.run(seconds=5)
        assert not any(end.finished for end in ends)
        assert [row.text for row in rows(pair, StationNotice)] == ["too hot"]
        assert pair.desk.board.pending() == []
        (call,) = rows(pair, Call)
        assert (call.outcome, call.health["station"]) == ("under way", "XX.TEST")
