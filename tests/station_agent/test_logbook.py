import logging

from station_agent.logbook import MOST_LINES, Logbook


def test_the_log_is_bounded_and_survives_restarts(tmp_path):
    for run in range(12):
        book = Logbook(tmp_path / "log")
        for count in range(900):
            book.handle(logging.makeLogRecord({"msg": f"{'x' * 60} {run} {count}"}))
    tail = Logbook(tmp_path / "log").tail(10**6)
    assert (len(tail), tail[-1][-6:], tail[0][-6:]) == (MOST_LINES, "11 899", "10 800")
    assert (tmp_path / "log").stat().st_size < 400_000
