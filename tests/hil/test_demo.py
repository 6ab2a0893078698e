"""The demo's pieces. `.ci/packages` runs the whole of it."""

import io
from contextlib import closing

import numpy as np
import obspy
import pytest

from hil.agents import wait_until
from hil.demo.narration import step
from hil.demo.quake import Earthquake
from hil.demo.receiver import Receiver
from hil.demo.verdict import compare, require, samples_row
from hil.win import JST, Sender, WinNetwork
from protocol.errors import SeisdialError
from protocol.mseed import write_mseed
from protocol.spans import Span
from protocol.times import SECOND, format_time
from tests.support import T0, noise, segment

QUAKE = Earthquake(T0)
ORIGIN = {"time": format_time(T0), "latitude": 36.03, "longitude": 137.96, "depth_km": 12}
TENSOR = {"mw": 4.5, "depth_km": 11, "planes": [[247, 40, 116], [35, 55, 70]]}


def test_the_verdict_shows_the_plane_that_was_put_in():
    rows = compare(QUAKE, ORIGIN, TENSOR)
    require(rows)
    assert rows[-1].cells[1:3] == ("35/55/70", "35/55/70")


@pytest.mark.parametrize(
    ("origin", "tensor", "named"),
    [
        ({"time": format_time(T0 - SECOND)}, {}, "Origin time"),
        ({"longitude": 138.0}, {}, "Epicentre"),
        ({"depth_km": 5}, {}, "Depth, by the picks"),
        ({}, {"depth_km": 17}, "Depth, by the tensor"),
        ({}, {"mw": float("nan")}, "Mw"),
        ({}, {"planes": [[35, 55, -110]]}, "Mechanism"),
    ],
)
def test_what_is_far_off_fails_by_name(origin, tensor, named):
    with pytest.raises(SeisdialError, match=f'"Result" failed: {named}'), step("Result", ""):
        require(compare(QUAKE, ORIGIN | origin, TENSOR | tensor))


def test_a_sample_counts_only_with_its_value_and_its_time():
    recorded = segment(noise(400), T0, 20, "SY.A..BHZ")
    found = obspy.read(io.BytesIO(write_mseed(recorded.slice(0, 300))))

    def wrong(last):
        return samples_row("", [recorded], Span(T0 + SECOND, T0 + last * SECOND), found).difference

    assert (wrong(10), wrong(16)) == (0, 20)
    found[0].data[[5, 50]] += 1
    assert wrong(10) == 1
    found[0].stats.starttime += 0.001
    assert wrong(10) == 180


def test_the_receiver_keeps_each_channels_seconds():
    network, second = WinNetwork(noise(1000), 3, 20), T0 // SECOND
    with Receiver() as receiver, closing(Sender(("127.0.0.1", receiver.port))) as sender:
        sender.send()  # a keep-alive
        sender.send(*sender.bodies(network.second(second)))
        wait_until(lambda: len(receiver.seconds) == 3, "the packet")
    found = [receiver.seconds[number][second + JST] for number in range(3)]
    assert np.array_equal(found, network.samples(range(3), second))
