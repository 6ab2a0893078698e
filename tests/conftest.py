import gc
import io
from contextlib import redirect_stdout

import pytest
from hypothesis import HealthCheck, settings

from centre_agent.cli import main
from hil.agents import Agent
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

CLERICAL = ("init", "station add", "import", "queue", "calls", "events", "status")


@pytest.fixture(autouse=True)
def _clerical_commands_in_process(monkeypatch):
    """They only set a scene or look at it, and a new process would take a second for each."""

    def run(agent, *args, real=Agent.run, **options):
        words = list(map(str, args))
        if agent.kind != "centre" or options or not " ".join(words).startswith(CLERICAL):
            return real(agent, *args, **options)
        with redirect_stdout(io.StringIO()) as output:
            assert main(["-C", str(agent.home), *words]) == 0
        return output.getvalue()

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
        main(["-C", home, "init"])
        capsys.readouterr()
        assert main(["-C", home, *map(str, args)]) == status
        return "".join(capsys.readouterr())

    return run


@pytest.fixture(scope="session")
def greens_folder(tmp_path_factory, worker_id):
    """One for all the workers of a run."""
    base = tmp_path_factory.getbasetemp()
    (folder := (base if worker_id == "master" else base.parent) / "greens").mkdir(exist_ok=True)
    return folder
