"""Runs the `*_cases.py` beside it in one other process, each case under `caps`."""

import os
import subprocess
import sys
from pathlib import Path

from tests.support import ROOT


def test_every_listener_refuses_excess_under_caps_on_memory_and_time(tmp_path):
    cases = sorted(Path(__file__).parent.glob("*_cases.py"))
    options = ["-q", "--noconftest", "-p", "no:cacheprovider", "-p", "tests.limits.caps"]
    result = subprocess.run(
        [sys.executable, "-m", "pytest", *options, f"--basetemp={tmp_path}/cases", *cases],
        cwd=ROOT,
        env=os.environ | {"OPENBLAS_NUM_THREADS": "1", "PYTEST_DISABLE_PLUGIN_AUTOLOAD": "1"},
        capture_output=True,
        text=True,
        timeout=240,
    )
    assert cases
    assert result.returncode == 0, result.stdout + result.stderr
