import pytest

from hil.reference import Reference
from tests.support import shared_data


@pytest.fixture(scope="session")
def reference():
    return Reference(shared_data("source/greens/fnet_reference.npz"))


@pytest.fixture(scope="session")
def greens_folder(tmp_path_factory, worker_id):
    """One for all the workers of a run."""
    base = tmp_path_factory.getbasetemp()
    (folder := (base if worker_id == "master" else base.parent) / "greens").mkdir(exist_ok=True)
    return folder
