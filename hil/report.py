"""Printing what a benchmark or a campaign has found."""

import os
import platform
import re
import shutil
from collections.abc import Iterable, Sequence
from contextlib import suppress
from pathlib import Path

from protocol.errors import UsageError


def table(title: str, header: Sequence[str], rows: Iterable[Sequence[object]]) -> None:
    lines = [header, ["---"] * len(header), *([str(cell) for cell in row] for row in rows)]
    widths = [max(map(len, column)) for column in zip(*lines, strict=True)]
    print(f"\n### {title}\n")
    for line in lines:
        print("|", " | ".join(map(str.ljust, line, widths)), "|", flush=True)


def verdict(target: str, met: bool) -> str:
    return f"{target}: {'met' if met else 'MISSED'}"


def machine() -> str:
    processor = platform.machine()
    with suppress(OSError):
        if model := re.search(r"model name\s*: (.*)", Path("/proc/cpuinfo").read_text()):
            processor += f" ({model[1]})"
    return f"{os.cpu_count()} cores, {processor}, Python {platform.python_version()}"


def require(program: str, package: str) -> None:
    if not shutil.which(program):
        raise UsageError(f"the benchmark needs {program}; install the package {package}")
