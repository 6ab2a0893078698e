from station_agent.notices import MOST_NOTICES, Noticeboard


def test_notices_are_bounded_and_survive_a_restart_or_a_bad_file(tmp_path):
    board = Noticeboard(tmp_path / "n")
    for count in range(MOST_NOTICES + 5):
        board.post(count, "x")
    board.acknowledge([6, 7])
    assert Noticeboard(tmp_path / "n").pending() == board.pending()
    assert board.pending()[0].number == 8
    (tmp_path / "n").write_text("[")
    assert Noticeboard(tmp_path / "n").pending() == []
