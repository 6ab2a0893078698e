"""What a child process prints goes to the log, and never among its replies."""

import os
import signal
import sys
from contextlib import closing
from pathlib import Path

from centre_agent.web.workers import WorkerPool
from hil.agents import Agent, family, wait_until
from protocol.host._replies import start_child
from tests.centre_agent.web.probe import Probe
from tests.centre_support import open_home
from tests.support import ROOT

NOISY = """
import ctypes, os, subprocess
print("from Python")
print('{"error": "like a report"}', flush=True)
os.write(1, b"from the descriptor \\xff")
libc = ctypes.CDLL(None)
libc.puts(b"from C"), libc.fflush(None)
subprocess.run(["echo", "from a program"])
"""
SAID = (b"from Python", b"like a report", b"from the descriptor", b"from C", b"from a program")


def test_run_outlives_a_plug_in_that_prints(tmp_path, monkeypatch):
    def detector():
        commands = {n: Path(f"/proc/{n}/cmdline").read_bytes() for n in family(process.pid)}
        return next(n for n, command in commands.items() if b"\0detect\0" in command)

    (tmp_path / "noisy.py").write_text(f"{NOISY}\ndef pick(segments): return []")
    (about := tmp_path / "noisy-1.dist-info").mkdir()
    (about / "METADATA").write_text("Name: noisy\nVersion: 1\n")
    (about / "entry_points.txt").write_text("[seisdial.pickers]\nnoisy = noisy:pick\n")
    monkeypatch.setenv("PYTHONPATH", str(tmp_path))
    centre = Agent("centre", tmp_path / "centre")
    centre.run("init")
    (centre.home / "centre.toml").write_text('win.port = [{listen = "0"}]\ndetect.picker = "noisy"')
    with centre.running() as process:
        os.kill(detector(), signal.SIGKILL)  # so that it prints while `run` is under way, too
        wait_until(lambda: centre.log.read_bytes().count(SAID[-1]) == 2, "the second start")
        assert process.poll() is None
    log = centre.log.read_bytes()
    assert ([log.count(words) for words in SAID], process.returncode) == ([2] * len(SAID), 0)
    assert b"Traceback" not in log


def test_a_worker_replies_though_python_prints_as_it_starts(tmp_path, monkeypatch, capfdbinary):
    (tmp_path / "sitecustomize.py").write_text(NOISY)
    monkeypatch.setenv("PYTHONPATH", os.pathsep.join(map(str, [tmp_path, ROOT])))
    with open_home(tmp_path) as home, closing(WorkerPool(home)) as workers:
        process, _ = workers.make(Probe("identify"), "", "downloads")
    assert process != os.getpid()
    log = capfdbinary.readouterr().err
    assert [words for words in SAID if words not in log] == []


def test_a_program_that_a_child_leaves_behind_does_not_hide_its_end():
    program = (
        "import subprocess; from protocol.host._replies import open_replies\n"
        "with open_replies() as replies:\n"
        "    subprocess.Popen(['cat'], close_fds=False)\n"  # which ends with its input
        "    replies.write(b'reply')"
    )
    with start_child([sys.executable, "-c", program], os.environ) as child:
        child.wait()
        os.set_blocking(child.stdout.fileno(), False)
        assert [os.read(child.stdout.fileno(), 99) for _ in range(2)] == [b"reply", b""]
