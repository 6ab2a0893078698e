import random
from dataclasses import replace
from itertools import pairwise

import numpy as np
import pytest

from centre_agent.config.detect import Group, TriggerSettings
from centre_agent.detect.coincidence import NetworkTrigger
from centre_agent.formats.metadata import Position
from hil.scene import Scene, Shock
from protocol.spans import Span
from protocol.times import SECOND
from tests.support import T0

SHOCKS = [Shock(20, 3, -4), Shock(70, -12, 14, size=3000)]


def triggers(scene, groups=(), settings=None, seconds=None, shuffle=None):
    sites = {name: Position(*place) for name, place in scene.sites().items()}
    network = NetworkTrigger(
        settings or TriggerSettings(), groups, lambda: sites, 3 * bool(shuffle)
    )
    step, segments, found = seconds or scene.seconds, scene.segments(T0), []
    parts = [
        (
            at + (shuffle.uniform(0, 2.5) if shuffle else 0),
            each.within(Span(start, start + step * SECOND)),
        )
        for at in range(0, scene.seconds, step)
        for start in [T0 + at * SECOND]
        for each in segments
    ]
    for now in range(scene.seconds + 8):
        network.feed(network.channels.pieces(p for at, p in parts if now <= at < now + 1), now)
        found += network.settle(T0 + (now - 10) * SECOND) if seconds else []
    return found + network.settle(T0 + 9999 * SECOND)


def starts(found):
    return [(trigger.on - T0) / SECOND for trigger in found]


def test_each_earthquake_triggers_when_its_third_station_does():
    scene = Scene(16, 100, SHOCKS)
    thirds = [sorted(scene.arrivals(n, shock)[0] for n in range(16))[2] for shock in SHOCKS]
    assert starts(triggers(scene)) == pytest.approx(thirds, abs=0.1)


@pytest.mark.parametrize(("seconds", "seed"), [(1, 1), (1, None), (7, None)])
def test_the_same_however_the_data_is_cut_and_ordered(seconds, seed):
    scene = Scene(12, 100, SHOCKS)
    scene.ground[:3, :3000] = 0  # a station that joins late
    shuffle = random.Random(seed) if seed else None
    assert triggers(scene, seconds=seconds, shuffle=shuffle) == triggers(scene) != []


def test_groups_overlap_and_may_be_one_station():
    scene = Scene(9, 100, [Shock(20, 0, 0), Shock(70, -10, -10, 1, size=10)], spacing=10)
    groups = [Group("WEST", "S000[036]", 2), Group("SOUTH", "S000[012]", 3), Group("ONE", "S0000")]
    large, tiny = triggers(scene, groups)
    assert (set(large.zones), tiny.zones, tiny.stations) == (
        {"WEST", "SOUTH", "ONE"},
        ("ONE",),
        ("XX.S0000",),
    )


@pytest.mark.parametrize(("is_stormy", "count"), [(False, 0), (True, 1)])
def test_a_noisy_station_does_not_disable_a_small_group(is_stormy, count):
    """As on Okushiri: of three stations one is deaf to small earthquakes, and one by the sea."""
    scene, quiet = Scene(3, 400, [Shock(350, 0, 0, size=500)]), Scene(3, 400, [], seed=1)
    scene.ground[3:] = quiet.ground[3:]
    scene.ground[6:, 10_000:] *= 30 if is_stormy else 1
    assert starts(triggers(scene, [Group("ISLAND", "*", 2)])) == pytest.approx([352] * count, abs=1)


@pytest.mark.parametrize("length", [1, 30])
def test_a_glitch_on_every_channel_is_no_trigger(length):
    scene = Scene(9, 60, [Shock(45, 0, 0)])
    scene.ground[:, 2000 : 2000 + length] = np.random.default_rng(0).integers(
        -9999, 9999, (27, length)
    )
    assert starts(triggers(scene)) == pytest.approx([47], abs=1)


def test_a_swarm_is_cut_into_triggers_that_follow_each_other():
    scene = Scene(4, 100, [Shock(at, 0, 0) for at in range(20, 70, 4)])
    found = triggers(scene, settings=replace(TriggerSettings(), longest=20))
    assert [b.on - a.off for a, b in pairwise(found)] == [0, 0]
    assert found[0].off - found[0].on == 20 * SECOND
