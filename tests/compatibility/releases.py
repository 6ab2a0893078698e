"""The releases, each built from git's history into an environment of its own."""

import subprocess
import sys
import sysconfig
import venv
from contextlib import contextmanager
from pathlib import Path

from hil.agents import Agent
from protocol.host.files import locked
from tests.support import ROOT, missing

RELEASES = [
    "b2aa144",
]


class Release:
    """A release's source and kernels, and a Python that finds no other Seisdial."""

    def __init__(self, name, folder):
        self.name, self.folder, self.source = name, folder, folder / "source"
        # Isolated: neither the current folder nor PYTHONPATH may bring in today's code.
        self.python = [str(folder / "venv/bin/python"), "-I"]

    def run(self, *args, **options):
        """Run the release's Python, and return its standard output."""
        return _output([*self.python, *args], **options)

    def agent(self, kind, home):
        return _ReleasedAgent(self, kind, home)

    @contextmanager
    def once(self, name):
        """Yield whether `name` has yet to be made. Other workers wait while one makes it."""
        self.folder.mkdir(exist_ok=True)
        done = self.folder / f"{name}.done"
        with locked(self.folder / f"{name}.lock"):
            yield not done.exists()
            done.touch()

    def build(self):
        """Unpack the release and compile its kernels, unless another worker has."""
        with self.once("build") as is_needed:
            if is_needed:
                self._unpack()
                self._make_environment()
                self.run("-m", "native.build", "native", cwd=self.source)

    def _unpack(self):
        tar = self.folder / "source.tar"
        try:
            _output(["git", "archive", "-o", tar, self.name], cwd=ROOT)
        except (FileNotFoundError, RuntimeError) as error:
            missing(f"needs git, and release {self.name} in the checkout's history: {error}")
        self.source.mkdir(exist_ok=True)
        _output(["tar", "-xf", tar, "-C", self.source])

    def _make_environment(self):
        """Borrow our libraries by path, which leaves out the editable install's .pth file."""
        home = self.folder / "venv"
        venv.create(home, symlinks=True)
        packages = Path(sysconfig.get_path("purelib", "venv", {"base": home}))
        paths = [self.source, *(path for path in sys.path if path.endswith("-packages"))]
        (packages / "release.pth").write_text("".join(f"{path}\n" for path in paths))


class _ReleasedAgent(Agent):
    run = Agent.run  # as it is before conftest.py has clerical commands run in this process

    def __init__(self, release, kind, home):
        super().__init__(kind, home)
        self._python = release.python

    def command(self, *args):
        return [*self._python, *super().command(*args)[1:]]


def _output(command, **options):
    result = subprocess.run(list(map(str, command)), capture_output=True, text=True, **options)
    if result.returncode:
        raise RuntimeError(result.stderr.strip())
    return result.stdout
