import gc
import os
import shutil
import tempfile
from pathlib import Path

import pytest
from hypothesis import HealthCheck, settings

from centre_agent.cli import main
from hil.agents import Agent
from hil.inline import InlineAgent
from tests.postgres import Postgres

settings.register_profile(
    "seeded",
    derandomize=True,
    deadline=None,
    database=None,
    suppress_health_check=[HealthCheck.too_slow],
)
settings.load_profile("seeded")
gc.set_threshold(20_000, 20, 20)  # with SciPy and ObsPy loaded, collections are slow

MEMORY_DISK = "/dev/shm"


def pytest_configure():
    """Files go to memory if it has room. Power cuts are simulated, so syncs only take time."""
    if "TMPDIR" not in os.environ and os.access(MEMORY_DISK, os.W_OK):
        can_run_programs = not os.statvfs(MEMORY_DISK).f_flag & os.ST_NOEXEC
        if can_run_programs and shutil.disk_usage(MEMORY_DISK).free > 4 * 2**30:
            os.environ["TMPDIR"] = tempfile.tempdir = MEMORY_DISK


def pytest_collection_finish():
    gc.freeze()


@pytest.fixture(autouse=True)
def _clerical_commands_in_process(monkeypatch):
    """They only set a scene or look at it, and a new process would take a second for each."""

    def run(agent, *args, real=Agent.run, **options):
        is_call = args[0] == "fetch" or (args[0] == "station" and args[1] != "add")
        return (real if is_call or options else InlineAgent.run)(agent, *args, **options)

    monkeypatch.setattr(Agent, "run", run)


@pytest.fixture(scope="session")
def postgres():
    with Postgres() as server:
        yield server


@pytest.fixture(params=["sqlite", "postgres"])
def database(request):
    """The line of centre.toml that names an empty database, of either kind."""
    if request.param == "sqlite":
        return ""
    return f'database = "{request.getfixturevalue("postgres").new_database()}"\n'


@pytest.fixture
def centre(tmp_path, monkeypatch, capsys):
    """Runs a command in this process, and returns all that it printed."""
    monkeypatch.chdir(tmp_path)

    def run(*args, home="home", status=0):
        if not Path(home, "centre.toml").exists():
            main(["-C", home, "init"])
        capsys.readouterr()
        assert main(["-C", home, *map(str, args)]) == status
        return "".join(capsys.readouterr())

    return run


@pytest.fixture(scope="session")
def common_folder(tmp_path_factory, worker_id):
    """One for all the workers of a run."""
    base = tmp_path_factory.getbasetemp()
    return base if worker_id == "master" else base.parent


@pytest.fixture(scope="session")
def greens_folder(common_folder):
    (folder := common_folder / "greens").mkdir(exist_ok=True)
    return folder
