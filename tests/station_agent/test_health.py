from station_agent.config import HealthSettings
from station_agent.health import Alarms, HealthSource, board_troubles, read_board
from station_agent.notices import Noticeboard
from tests.support import T0


def test_readings_become_channels_and_troubles(tmp_path):
    (tmp_path / "temp").write_text("85250\n")
    (tmp_path / "BAT0").mkdir()
    (tmp_path / "BAT0/voltage_now").write_text("11200000\n")
    settings = HealthSettings(f"{tmp_path}/temp", f"{tmp_path}/*/voltage_now", 1e-6, 11.5, 80, 0)
    readings = read_board(settings, tmp_path)
    found = {
        s.stream.channel: s.samples[0] for s in HealthSource("XX.A", lambda: readings).sample(T0)
    }
    assert (found["UKI"], found["UEP"], found["UYD"] > 0) == (85_250, 11_200, True)
    assert list(filter(None, board_troubles(settings, readings).values())) == [
        "the supply is down to 11.2 V",
        "the board is at 85 degrees",
    ]


def test_what_the_board_does_not_expose_is_left_out(tmp_path):
    (tmp_path / "temp").write_text("n/a")
    settings = HealthSettings(f"{tmp_path}/temp", f"{tmp_path}/absent")
    assert read_board(settings, tmp_path).keys() == {"clock_quality", "disk_free_mb"}


def test_an_alarm_needs_a_lasting_trouble_and_is_not_repeated(tmp_path):
    def alarms(troubled):
        board, now = Noticeboard(tmp_path / "absent/n"), 0
        watcher = Alarms(board, lambda: now)
        for now in range(0, 30_000, 10):
            watcher.watch({"volts": "low"} if troubled(now) else {}, now)
        return [notice.time for notice in board.pending()]

    assert alarms(lambda now: now % 100 < 50) == []
    assert alarms(lambda now: True) == [60]
    assert alarms(lambda now: now % 1000 < 900) == [60, 60 + 6 * 3600]
