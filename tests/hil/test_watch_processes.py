"""Detection in the real `run`, from WIN packets to the saved window."""

import json
import time
from contextlib import closing

import obspy
import pytest

from hil.agents import Agent, wait_until
from hil.scene import MODEL, Scene, SceneNetwork, Shock
from hil.win import Sender
from protocol.times import SECOND, parse_time


def test_an_earthquake_on_the_line_is_located_listed_and_saved(tmp_path):
    network, first = (
        SceneNetwork.of(Scene(9, 60, [Shock(25, 2, -3)])),
        int(time.time()) // 60 * 60 - 120,
    )
    centre = Agent("centre", tmp_path / "centre")
    centre.run("init")
    settings = 'win = {port = [{listen = "0"}], delay = 0.5}\ntrigger = {wait = 5, post = 10}'
    (centre.home / "centre.toml").write_text(settings)
    for text in (network.table(), MODEL):
        centre.run("import", "-", input=text)
    with centre.running():
        port = centre.port("receiving WIN on")
        with closing(Sender(("127.0.0.1", port))) as sender:
            for second in range(first, first + 60):
                for body in sender.bodies(network.second(second)):
                    sender.send(body)
                time.sleep(0.01)  # or the socket's buffer would overflow
        wait_until(lambda: list(centre.home.glob("triggers/*/pmon.out")), "the trigger's list")
        (event,) = json.loads(centre.run("events", "--format", "json"))
    assert parse_time(event["time"]) / SECOND - first == pytest.approx(25, abs=0.15)
    assert (event["stations"], event["magnitude_type"]) == (9, "ML")
    assert len(obspy.read(centre.home / "triggers/*/*.mseed").merge(-1)) == 27
    assert "Traceback" not in centre.log.read_text()
