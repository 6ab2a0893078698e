from fractions import Fraction
from random import Random

import numpy as np
import obspy
import pytest

from centre_agent.config.win import Route
from centre_agent.earth.zones import JST
from centre_agent.formats.win import traces_of
from centre_agent.relay.dialup import SecondMaker
from centre_agent.relay.minutes import MinuteWriter
from centre_agent.relay.resample import Bank
from centre_agent.relay.rules import Known, RouteRules, set_up
from hil.win import WinNetwork
from native import win
from native.win import Batch
from protocol.errors import UsageError
from protocol.streams import StreamId
from protocol.times import SECOND
from tests.centre_support import open_home
from tests.support import T0, noise, segment

NOW = T0 // SECOND
NETWORK = WinNetwork(noise(9973), 2)


def tone(hertz, rate, seconds, start=0):
    return np.rint(
        1e6 * np.sin(2 * np.pi * hertz * (start + np.arange(round(seconds * rate)) / rate)) + 5e6
    )


def known(name, rate, number=1, scope="XX"):
    return Known(StreamId.parse(f"XX.{name}..HHZ"), rate, number, scope)


@pytest.mark.parametrize(("given", "wanted"), [(250, 100), (1000, 200), (20, 100), (80, 100)])
def test_resampling_keeps_the_band_on_time_and_lets_no_alias_through(given, wanted):
    inside, outside = 0.39 * min(given, wanted), 0.51 * wanted
    samples = np.stack(
        [tone(hertz, given, 12).reshape(12, given) for hertz in (inside, outside)], axis=1
    )
    blocks = win.make_blocks(np.repeat(NOW + np.arange(12), 2), np.tile([0, 1], 12), given)
    blocks["channel"] = blocks["number"]
    kept, stopped = traces_of(Bank(given, wanted).feed(Batch.encode(blocks, samples)))
    assert len(kept.samples) >= 6 * wanted
    expected = tone(inside, wanted, len(kept.samples) / wanted, kept.start // SECOND - NOW)
    assert abs(kept.samples - expected).max() <= 10
    assert given < wanted or abs(stopped.samples - 5e6).max() <= 2


def test_no_second_is_made_next_to_a_gap():
    seconds = np.delete(np.arange(12), 5)
    made = Bank(200, 100).feed(Batch.encode(win.make_blocks(seconds, 0, 200), np.zeros(2200)))
    assert made.blocks["second"].tolist() == [1, 2, 3, 7, 8, 9, 10]


@pytest.mark.parametrize("rate", [100, Fraction(1877, 100)])
def test_pieces_of_a_call_in_any_order_give_each_second_once(rate):
    whole, random = segment(tone(3, float(rate), 100).astype(np.int32), rate=rate), Random(1)
    edges = [0, *sorted(random.sample(range(len(whole)), 12)), len(whole)]
    pieces = [whole.slice(a, b) for a, b in zip(edges, edges[1:], strict=False)]  # noqa: RUF007
    random.shuffle(pieces)
    maker = SecondMaker()
    (trace,) = traces_of(Batch.joined([b for piece in pieces for b in maker.feed(piece, 7, 100)]))
    seconds = len(trace.samples) // 100
    assert seconds == (100 if rate == 100 else 94)
    assert abs(trace.samples - tone(3, 100, seconds, trace.start // SECOND - NOW)).max() <= 5


@pytest.mark.parametrize(
    ("options", "channels", "cause"),
    [
        ({}, [known("A", 1000)], "XX.A..HHZ would have 1000 Hz, and recvt rejects over 500"),
        ({"rates": [600]}, [known("A", None)], "would have 600 Hz"),
        ({"dialup": True}, [known("A", 0.1, None, None)], "has 0.1 Hz"),
        ({"dialup": True}, [known("A", 18.78, None, None)], "has 18.78 Hz"),
        ({}, [known("A", 100), known("B", 100, scope="YY")], "has the number 0001"),
    ],
)
def test_a_route_that_would_lose_a_channel_is_refused(options, channels, cause):
    with pytest.raises(UsageError, match=cause):
        RouteRules(Route(["1"], **options), channels)
    assert RouteRules(Route(["1"], "*.Z.*", **options), channels).trouble is None


def test_a_route_that_has_run_does_not_stop_a_restart(tmp_path, caplog):
    def start(route, rate):
        with open_home(
            tmp_path, f'win.port = [{{listen = "0"}}]\nroute = [{route}]', sites={}
        ) as home:
            home.win_files().import_table(NETWORK.table().encode())
            home.win_channels.note_rates((row, rate) for row in home.win_channels.rows())
            return set_up(home)

    start('{to = ["1"]}', 100)
    assert start('{to = ["1"]}', 1000)[0].trouble is None
    with pytest.raises(UsageError, match="would have 1000 Hz"):
        start('{to = ["2"]}', 1000)
    start('{to = ["2"], streams = "YY.*"}', 1000)
    assert "takes none of the channels" in caplog.text


def test_rates_and_shares():
    channels = [known(name, 100, n) for n, name in enumerate("AABCD")]
    rules = RouteRules(Route(["1", "2"], split=True, rates=[100, 200]), channels)
    assert [rules.rate_for(known("A", rate)) for rate in (20, 100, 200, 1000)] == [
        100,
        100,
        200,
        100,
    ]
    assert [list(rules.receivers(each.stream)) for each in channels] == [[0], [0], [1], [0], [1]]


def play(writer, seconds, now=0.0, clock=NOW + 10**6):
    for second in seconds:
        batch = NETWORK.second(NOW + second)
        batch.blocks["second"] = NOW + second
        writer.add(batch, now, clock)


def markers(folder):
    return [
        (folder / name).read_text().strip() for name in ("OLDEST", "LATEST", "BUSY", "COUNT", "MAX")
    ]


def test_minute_files_are_in_order_and_their_markers_follow_max(tmp_path):
    writer = MinuteWriter(tmp_path, 4, JST, delay=2)
    play(writer, Random(0).sample(range(300), 300))
    writer.write(1.9)
    assert list(tmp_path.iterdir()) == []
    writer.write(2)
    assert markers(tmp_path) == ["26010109.01", "26010109.03", "26010109.04", "4", "4"]
    traces = obspy.read(tmp_path / "26010109.03", "WIN")
    assert traces[1].stats.starttime == obspy.UTCDateTime("2026-01-01T09:03")
    assert np.array_equal(traces[1].data, NETWORK.samples(1, NOW + 180, 60))
    (tmp_path / "MAX").write_text("1\n")
    play(writer, [299, 300], 3)
    writer.write(5)
    assert (markers(tmp_path), writer.left_out) == (
        ["26010109.03", "26010109.04", "26010109.05", "3", "1"],
        2,
    )


def test_a_wrong_clock_makes_nobody_late_and_a_restart_mends_a_torn_second(tmp_path):
    writer = MinuteWriter(tmp_path, 0, JST, delay=2)
    for now, seconds in ((0, [0, 30, 9999]), (1, [1]), (3, [2]), (9, [])):
        play(writer, seconds, now, NOW + now + 1)
        writer.write(now)
    with (tmp_path / "26010109.00").open("ab") as file:
        file.write((tmp_path / "26010109.00").read_bytes()[:99])
    writer = MinuteWriter(tmp_path, 0, JST, delay=2)
    play(writer, [2, 3])
    writer.write(2)
    assert np.array_equal(
        obspy.read(tmp_path / "26010109.00", "WIN")[0].data, NETWORK.samples(0, NOW, 4)
    )
