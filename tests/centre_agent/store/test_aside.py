import os

import pytest

from centre_agent.store import aside


@pytest.mark.parametrize(("limit", "most"), [("MOST_FILES", 3), ("MOST_BYTES", 350)])
def test_the_oldest_make_way(tmp_path, monkeypatch, limit, most):
    monkeypatch.setattr(aside, limit, most)
    for number in range(5):
        os.utime(aside.keep_aside(tmp_path, "noise", bytes([number]) * 100, "why"), (0, number))
    assert sorted(path.read_bytes()[0] for path in tmp_path.glob("*noise")) == [2, 3, 4]
    assert len(list(tmp_path.glob("*.reason"))) == 3
