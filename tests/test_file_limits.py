"""Beyond its limits a parser refuses in one line, within caps on memory and on CPU time."""

import json
import shutil
import subprocess
import sys
from pathlib import Path

import pytest

from tests.oversized import CASES
from tests.support import ROOT


@pytest.fixture(scope="module")
def report(tmp_path_factory):
    """One process for all, since starting it costs more than any refusal."""
    folder = tmp_path_factory.mktemp("limits")
    with Path("/dev/zero").open("rb") as endless:
        command = [sys.executable, "-m", "tests.oversized", folder]
        run = subprocess.run(command, stdin=endless, cwd=ROOT, capture_output=True, text=True)
    shutil.rmtree(folder)
    return dict(map(json.loads, run.stdout.splitlines())), run


def test_each_is_refused_by_its_cause(report):
    outcomes, run = report
    for name, (_, _, words) in CASES.items():
        assert name in outcomes, f"{name}: ended with {run.returncode}\n{run.stderr[-2000:]}"
        assert outcomes[name].startswith("refused: "), name
        assert words in outcomes[name], name
        assert len(outcomes[name]) < 600, name
        assert "\n" not in outcomes[name], name


def test_a_mail_that_is_too_large_stays_with_its_server(centre, tmp_path):
    with (tmp_path / "mail").open("wb") as file:
        file.truncate(200_000_001)
    assert "over 200 MB" in centre("import", "--delivery", "mail", status=75)
