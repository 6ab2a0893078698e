"""The real scheduler, link and archive in virtual time, on both databases."""

import re
from contextlib import ExitStack
from functools import partial
from itertools import pairwise

import numpy as np
import obspy
import pytest
from sqlalchemy import select, true

from centre_agent.dialup import queue
from centre_agent.dialup.directory import Directory
from centre_agent.dialup.pulls import queue_pulls
from centre_agent.dialup.queue import Want, window_of
from centre_agent.dialup.repair import queue_repairs
from centre_agent.events.folders import fill_folder
from centre_agent.events.reports import Reports
from centre_agent.events.writer import CatalogueWriter
from centre_agent.formats.hypocentre import Bulletin, Hypocentre
from centre_agent.monitoring.attention import concerns
from centre_agent.store import jobs
from centre_agent.store.schema import Call, Dialup, Job, StationNotice
from hil.line import LineSettings
from hil.network import Network
from protocol.spans import ALL_TIME, Span
from protocol.streams import StreamId
from protocol.times import DAY, HOUR, SECOND
from tests.centre_support import rows, windows
from tests.support import T0, noise

AN_OPEN_WINDOW = select(Job.id).where(Job.kind == "fetch", Job.state.in_(jobs.OPEN)).limit(1)
GROUND = {"BHZ": (20, noise(10_007))}


@pytest.fixture
def make(tmp_path, database):
    def make(stations="A", modems=1, settings="", ground=GROUND, keeps=None, **options):
        pool = "".join(f'[[modem]]\nport = "m{number}"\n' for number in range(modems))
        network = Network(tmp_path, database + settings + pool, T0, **{"training": 5} | options)
        stack.enter_context(network.home)
        for name in stations:
            network.add_station(f"XX.{name}", (35, 139), ground, (keeps or {}).get(name, 2 * DAY))
        return network

    with ExitStack() as stack:
        yield make


def want(network, name, start, length=60, **more):
    window = Span(T0 + start * SECOND, T0 + (start + length) * SECOND)
    with jobs.writing(network.home.engine) as session:
        queue.add(network.home, session, [Want(f"XX.{name}", window, "test", **more)])


def settle(network, seconds=3000):
    def is_settled():
        if not network.is_quiet:
            return False
        with network.home.engine.connect() as connection:
            return connection.scalar(AN_OPEN_WINDOW) is None

    network.run(seconds, is_settled)
    network.run(1)


def called(network):
    return "".join(call.station[3:] for call in network.placed)


def times(network, name=None):
    return [(c.time - T0) // SECOND for c in network.placed if name in (None, c.station[3:])]


def states(network):
    return [job.state for job in windows(network.home)]


def worries(network):
    return "\n".join(concern.text for concern in concerns(network.home))


def assert_archived(network):
    assert set(states(network)) == {"done"}
    for job in windows(network.home):
        for stream, stock in network.stocks.items():
            if stream.station_code == job.station and stream.matches_channel(job.channels):
                (found,) = network.home.archive.read(stream, window_of(job))
                assert np.array_equal(found.samples, stock.truth(window_of(job)).samples)


def test_it_dials_when_the_end_is_recorded_and_takes_all_that_is_due_in_one_call(make):
    network = make()
    for number in range(120):  # six times the report's stack
        want(network, "A", -2000 + 10 * number, 15)
    want(network, "A", 200)
    settle(network)
    assert times(network) == [0, 263]
    assert_archived(network)
    first, _ = rows(network.home, Call)
    assert (first.outcome, first.port, first.samples) == ("done", "m0", 1205 * 20)
    assert 0.8 * 960 < first.bytes_received / first.seconds < 960


def test_modems_work_in_parallel_by_priority_and_then_by_what_is_overwritten_first(make):
    network = make("ABCDE", 2, keeps={"B": DAY, "E": 3 * HOUR})
    for name in "ABCDE":
        want(network, name, -9, 1)
    settle(network)
    assert times(network)[:2] == [0, 0]
    network.placed.clear()
    for name, priority, start in (
        ("A", 50, -900),
        ("B", 50, -500),
        ("C", 10, -999),
        ("D", 70, -99),
        ("E", 10, -7000),
    ):
        want(network, name, start, priority=priority)
    settle(network)
    assert called(network) == "EDBAC"


def test_a_dead_station_is_tried_twenty_times_holds_nobody_up_and_is_shown(make):
    network = make("AB", fault=lambda call: "busy" if call.station == "XX.A" else None)
    want(network, "A", -100, priority=90)
    want(network, "B", -100)
    settle(network)
    assert times(network, "B")[0] <= 3
    assert [60 < b - a < 66 for a, b in pairwise(times(network, "A"))] == [True] * 19
    assert states(network) == ["failed", "done"]
    assert "gave up after 20 tries: BUSY" in windows(network.home)[0].note
    assert "XX.A: gave up on 1 window" in worries(network)

    network.fault = lambda call: None  # once it is heard again, nothing stays given up
    want(network, "A", 0)
    settle(network)
    assert_archived(network)


def test_cut_calls_go_on_where_they_ended_and_use_up_no_tries(make):
    network = make(settings="calls.tries = 2\n", fault=lambda call: 8)
    want(network, "A", -2000, 1200)
    settle(network)
    assert_archived(network)
    calls = rows(network.home, Call)
    assert (len(calls) > 3, sum(call.samples for call in calls)) == (True, 24_000)


def test_a_bad_modem_costs_the_stations_no_tries(make):
    network = make(
        "AB", 2, "calls.tries = 1\n", fault=lambda c: "no dialtone" if c.port == "m0" else None
    )
    want(network, "A", -100)
    want(network, "B", -100)
    settle(network)
    assert_archived(network)
    assert "NO DIALTONE" in network.schedulers[0].troubles["m0"]


def test_what_is_overwritten_or_archived_already_costs_no_call(make):
    network = make(ground=GROUND | {"LHZ": (1, noise(999))}, keeps={"A": HOUR})
    network.stocks[StreamId.parse("XX.A..LHZ")].keeps = DAY
    for start in (-9000, -3630, -1000):
        want(network, "A", start)
    settle(network)
    assert [(job.state, job.note) for job in windows(network.home)] == [
        ("expired", "the station has overwritten it"),
        ("done", "partly overwritten"),
        ("done", ""),
    ]
    want(network, "A", -8000)
    want(network, "A", -90 * 86_400)
    want(network, "A", -990, 30)
    assert states(network)[3:] == ["expired", "expired", "waiting"]
    settle(network)
    assert (called(network), states(network)[-1]) == ("A", "done")


def test_a_slow_digitizer_is_called_again_and_an_outage_is_reported_as_one(make):
    network = make()
    (stock,) = network.stocks.values()
    stock.latency = 20 * SECOND
    want(network, "A", 0)
    settle(network)
    assert_archived(network)
    stock.outages.add((T0 - 500 * SECOND, T0 - 300 * SECOND))
    want(network, "A", -400)
    settle(network)
    assert (called(network), states(network)) == ("AAA", ["done", "empty"])


def test_data_about_to_be_overwritten_and_a_wrong_clock_need_attention(make):
    network = make(keeps={"A": 5 * HOUR})
    network.desks["XX.A"].clock = lambda: network.clock() + 4 * SECOND
    want(network, "A", -100)
    settle(network)
    assert re.search(r"XX.A: its clock is (3.9|4.0|4.1) s ahead", worries(network))
    network.fault = lambda call: "no carrier"
    want(network, "A", -500)
    assert "overwritten" not in worries(network)
    network.run(30)
    assert "XX.A: 1 window about to be overwritten, from 2026-01-01T04:51:40Z" in worries(network)


def test_yesterday_is_pulled_at_six_in_the_zone_even_after_days_down(make):
    network = make(
        settings='timezone = "Asia/Tokyo"\n',
        ground=GROUND | {"VHZ": (0.1, noise(999))},
        keeps={"A": 9 * DAY},
    )
    for hours in (0, 20.99):
        network.seconds = hours * 3600
        queue_pulls(network.home)
    assert states(network) == []
    for hours in (21, 21, 21 + 48):
        network.seconds = hours * 3600
        queue_pulls(network.home)
    settle(network)
    days = [Span(T0 + n * DAY - 9 * HOUR, T0 + n * DAY + 15 * HOUR) for n in range(3)]
    assert (list(map(window_of, windows(network.home))), called(network)) == (days, "A")
    assert_archived(network)
    assert [stream.channel for stream in network.home.archive.streams()] == ["VHZ"]


def test_a_call_for_nothing_else_collects_the_stations_own_triggers(make):
    network = make(settings='pull = [{cron = "* * * * *", hours = 0}]\n')
    board, window = network.desks["XX.A"].board, Span(T0 - 90 * SECOND, T0)
    board.publish(board.post(T0 - 60 * SECOND, "trigger on BHZ", window))
    for network.seconds in (0, 60):
        queue_pulls(network.home)
    settle(network)
    assert (board.pending(), len(rows(network.home, StationNotice)), states(network)) == (
        [],
        1,
        ["done"],
    )
    assert list(network.home.archive.coverage(*network.stocks, ALL_TIME)) == [window]


def test_gaps_are_repaired_in_spare_time_and_make_way_for_an_earthquake(make):
    network = make("AB", settings='repair.channels = "BHZ"\n')
    want(network, "A", -3000)
    want(network, "A", -100)
    settle(network)
    queue_repairs(network.home)
    network.run(20)
    want(network, "B", -100)
    settle(network)
    assert (called(network), rows(network.home, Call)[1].outcome) == (
        "AABA",
        "it made way for XX.B",
    )
    assert len(network.home.archive.coverage(StreamId.parse("XX.A..BHZ"), ALL_TIME)) == 1
    queue_repairs(network.home)
    assert states(network) == ["done"] * 4
    assert_archived(network)


def test_repairs_leave_one_modem_free(make):
    network = make("AB", 2)
    for name in "AB":
        want(network, name, -500, priority=0)
    network.run(3)
    assert called(network) == "A"


def test_calling_hours_hold_for_dialling_and_for_hanging_up(make):
    limit = (
        'timezone = "-00:58"\n[[limit]]\nstations = "A"\nhours = ["23:03-23:04", "23:10-01:00"]\n'
    )
    network = make("AB", settings=limit)
    want(network, "A", -3000, 2400)
    want(network, "B", -100)
    network.run(30)
    assert (
        "XX.A: it is called only at 23:03-23:04, 23:10-01:00; next try 2026-01-01T00:01:00Z"
        in worries(network)
    )
    settle(network)
    assert (times(network, "A"), rows(network.home, Call)[1].seconds < 56) == ([60, 480], True)
    assert_archived(network)


@pytest.mark.parametrize(("together", "most"), [("false", 2), ("true", 1)])
def test_a_budget_is_not_overspent_and_comes_back_the_next_day(make, together, most):
    limit = f"[[limit]]\nminutes_per_day = 0.5\nminutes_per_month = 9\ntogether = {together}\n"
    network = make("AB", 2, limit, line=LineSettings(batch=0.5), training=1)
    for name in "AB":
        want(network, name, -3000, 2400)
    for day in (1, 2):
        network.run(200)
        assert (
            0.7 * 30 * most * day
            < sum(call.seconds for call in rows(network.home, Call))
            <= 30 * most * day
        )
        assert "the day's budget of 0.5 minutes is spent" in worries(network)
        network.seconds += 86_400


def test_an_operator_can_cancel_and_retry(make):
    network = make()
    want(network, "A", -100)
    with jobs.writing(network.home.engine) as session:
        queue.cancel(network.home, session, true(), "")
    network.run(10)
    assert called(network) == ""
    with jobs.writing(network.home.engine) as session:
        queue.retry(network.home, session, true())
    settle(network)
    assert_archived(network)


def test_an_events_folder_follows_its_revisions(make):
    network = make(ground=GROUND | {"UKI": (0.01, noise(9))})
    home = network.home
    for magnitude, depth in ((3, 10), (4, 12), (4, 13)):
        quake = Hypocentre(T0 - 900 * SECOND, 36, 139, depth, magnitude, "Mw")
        CatalogueWriter(home).submit(Reports(Bulletin("", hypocentres=[quake])))
        settle(network)
        assert home.chores("sac", partial(fill_folder, home)).do_next()
        (trace,) = obspy.read(home.path / "events/20251231T234500/*.sac")
        sac = trace.stats.sac
        assert 0 <= sac.npts - 2000 * magnitude < 20
        assert (sac.evdp, sac.mag, sac.stla, sac.evla) == (
            depth,
            magnitude,
            35,
            36,
        )
        assert (sac.dist, sac.az, sac.baz % 360) == pytest.approx((110.95, 180, 0), abs=0.01)
        assert abs(trace.stats.starttime - sac.b + sac.o - obspy.UTCDateTime(ns=quake.time)) < 1e-4
        assert (
            obspy.read_events(home.path / "events/20251231T234500/event.xml")[0].origins[0].depth
            == 1000 * depth
        )
    assert called(network) == "AA"


def test_hosts_share_the_queue_and_take_over_from_one_that_dies(make, database):
    network = make("ABCD")
    shared = database or 'database = "../centre/centre.db"\n'
    with network.add_host(
        "other", shared + 'shared = "../centre"\n[[modem]]\nport = "other"\n'
    ) as other:
        for name in "ABCD":
            want(network, name, -3000, 600)
        network.run(15)
        assert [(call.station, call.port) for call in network.placed] == [
            ("XX.A", "m0"),
            ("XX.B", "other"),
        ]
        network.home.presence.beat(network.seconds)
        network.kill(network.schedulers[0])
        for _ in range(40):
            other.presence.beat(network.seconds)
            network.run(5)
    assert (called(network), times(network, "A")[1] > 75) == ("ABCDA", True)
    assert_archived(network)
    assert rows(network.home, Call)[0].outcome == "the centre stopped during the call"


@pytest.mark.parametrize(("fault", "calls"), [(None, 1), ("no answer", 4)])
def test_a_budget_shorter_than_dialling_causes_no_storm_of_calls(make, fault, calls):
    network = make(
        settings="limit = [{minutes_per_day = 0.2}]\n", training=15, fault=lambda _: fault
    )
    want(network, "A", -3000, 2400)
    network.run(600)
    assert len(network.placed) == calls
    assert fault or rows(network.home, Call)[0].samples > 4000


def test_cancelling_a_window_or_changing_its_station_ends_the_call(make):
    network = make(modems=2)
    want(network, "A", -9000, 8000)
    network.run(20)
    with jobs.writing(network.home.engine) as session:
        queue.cancel(network.home, session, true(), queue.BY_OPERATOR)
    want(network, "A", -19_000, 8000, priority=40)
    network.run(30)
    directory = Directory(network.home)
    key = directory.key("XX.A")
    directory.remove("XX.A")
    directory.add(Dialup(station="XX.A", number="T5551"), key)
    want(network, "A", -100)
    settle(network)
    calls = rows(network.home, Call)
    assert [call.outcome[:13] for call in calls] == ["a window was ", "the station w", "done"]
    assert all(a.connected + a.seconds * SECOND <= b.started for a, b in pairwise(calls))
