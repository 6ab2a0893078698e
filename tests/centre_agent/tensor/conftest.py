import pytest

from hil.reference import Reference
from tests.support import shared_data


@pytest.fixture(scope="session")
def reference():
    return Reference(shared_data("source/greens/fnet_reference.npz"))
