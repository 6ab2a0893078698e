from hil.line import LineSettings as Line
from hil.pair import Pair
from station_agent.config import LineSettings
from station_agent.recovery import Recovery, power_cycle


def cuts(line, troubled=lambda now: False, contact=lambda now: None, seconds=100_000):
    recovery = Recovery(line, 0)
    return [t for t in range(0, seconds, 10) if recovery.is_due(t, troubled(t), contact(t))]


def test_a_modem_that_stops_answering_is_brought_back_by_cutting_its_power(tmp_path):
    with Pair(tmp_path, Line()) as pair:
        bench, modem = pair.bench, pair.station_end
        recovery = Recovery(LineSettings(power_cycle="x"), 0)
        modem.mute, tries = True, 0
        while modem.mute:
            terminal = pair.switchboard.terminal()
            bench.plug(terminal, modem)  # as reopening the port does
            assert bench.run(lambda: terminal.finished, 60)  # noqa: B023
            tries += 1
            if recovery.is_due(bench.now, troubled=True, contact_at=None):
                modem.power_cycle(bench.now)
        assert tries > 2
        assert bench.now < 120
        bench.plug(pair.switchboard.terminal(), modem)
        assert pair.call().failure is None


def test_cuts_that_do_not_help_become_rare():
    times = cuts(LineSettings(power_cycle="x"), lambda now: True)
    assert times[:4] == [60, 360, 960, 2160]
    assert times[-1] - times[-2] == 6 * 3600


def test_a_modem_that_answers_but_is_off_the_network_is_cut_too():
    line = LineSettings(power_cycle="x", power_cycle_after_hours=2)
    assert cuts(line, contact=lambda now: min(now, 5000), seconds=20_000) == [12_200, 19_400]


def test_nothing_is_cut_for_a_brief_trouble_or_without_a_command():
    assert cuts(LineSettings(power_cycle="x"), lambda now: now % 100 < 50) == []
    assert cuts(LineSettings(), lambda now: True) == []


def test_the_command_runs_and_its_failure_is_logged(tmp_path, caplog):
    power_cycle(f"touch {tmp_path}/ran; echo no such hub >&2; exit 3").join()
    assert (tmp_path / "ran").exists()
    assert "status 3: no such hub" in caplog.text
