"""Samples that a station records only after their window has been pulled."""

import pytest

from centre_agent.dialup.pulls import queue_pulls
from centre_agent.dialup.repair import queue_repairs
from hil.campaign.ledger import Audit, Count
from hil.campaign.station import Station
from hil.network import Network
from tests.support import T0

SETTINGS = """
modem = [{port = "m"}]
pull = [{cron = "0 * * * *", hours = 1, channels = "*"}]
repair = {channels = "*"}
"""


@pytest.mark.parametrize("step", [0, -1800, -5000], ids=["slow stream", "back", "far back"])
def test_they_are_fetched_with_no_operator(tmp_path, step):
    with (network := Network(tmp_path, SETTINGS, T0, training=1)).home as home:
        station = Station(network, "XX.A", seed=1)
        network.enter("XX.A", (35, 139))
        for hour in range(7):
            network.seconds = 3600 * hour + 10
            station.catch_up()
            for routine in (queue_pulls, queue_repairs):
                routine(home)
                network.run(1)
                network.run(300, lambda: network.is_quiet and not network.schedulers[0].bookings)
            if hour == 2:
                station.step_clock(step)
        station.tape.owed = 3 * 3600
        (audit := Audit(home.archive.root)).station(station.open_buffer(), [station.tape])
    assert (audit.findings, audit.counts[Count.ARCHIVED]) == ([], 3 * 3600)
    assert audit.counts[Count.DERIVED] > 400
