"""A pytest plugin that lets each test take only so much more memory and processor time."""

import re
import resource
import signal
from pathlib import Path

import pytest

MEMORY, SECONDS = 200 * 2**20, 10


def _lower(kind, soft):
    resource.setrlimit(kind, (soft, resource.getrlimit(kind)[1]))


@pytest.hookimpl(wrapper=True, trylast=True)
def pytest_runtest_call():
    before = {
        kind: resource.getrlimit(kind) for kind in (resource.RLIMIT_DATA, resource.RLIMIT_CPU)
    }
    held = 1024 * int(re.search(r"VmData:\s*(\d+)", Path("/proc/self/status").read_text())[1])
    used = sum(resource.getrusage(resource.RUSAGE_SELF)[:2])
    signal.signal(signal.SIGXCPU, lambda *_: pytest.fail(f"it takes over {SECONDS} s of CPU"))
    _lower(resource.RLIMIT_DATA, held + MEMORY)
    _lower(resource.RLIMIT_CPU, round(used) + SECONDS)
    try:
        return (yield)
    finally:  # at once, since reporting a failure takes memory too
        for kind, limits in before.items():
            resource.setrlimit(kind, limits)
