import json
import shutil
from pathlib import Path

import pytest

from tests.compatibility.releases import RELEASES, Release

GENERATIONS = sorted(Path(__file__).parent.glob("generation-*"))


@pytest.fixture(params=GENERATIONS, ids=lambda path: path.name)
def generation(request):
    return request.param


@pytest.fixture
def old(generation, tmp_path):
    """A copy, since opening may migrate it."""
    return Path(shutil.copytree(generation, tmp_path / "old"))


@pytest.fixture
def expected(generation):
    return json.loads((generation / "expected.json").read_text())


@pytest.fixture
def first(tmp_path):
    """A copy of the first generation, to spoil."""
    return Path(shutil.copytree(Path(__file__).with_name("generation-1"), tmp_path / "old"))


@pytest.fixture(scope="session", params=RELEASES)
def release(request, common_folder):
    """Each release in turn, built once for all the workers."""
    built = Release(request.param, common_folder / f"release-{request.param}")
    built.build()
    return built
