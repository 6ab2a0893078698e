"""Running the programs that provisioning leans on."""

import logging
import os
import shlex
import subprocess
from collections.abc import Sequence
from pathlib import Path

from protocol.errors import SeisdialError, UsageError

log = logging.getLogger(__name__)


def run_tool(
    command: Sequence[str | Path],
    purpose: str,
    if_missing: str,
    *,
    given: bytes = b"",
    environment: dict[str, str] | None = None,
) -> bytes:
    """The program's output. A failure is one line, and the rest is in the verbose log."""
    log.debug("%s", shlex.join(map(str, command)))
    try:
        result = subprocess.run(
            command, input=given, capture_output=True, env=os.environ | (environment or {})
        )
    except FileNotFoundError:
        raise UsageError(f"cannot {purpose} without {command[0]}; {if_missing}") from None
    if result.returncode:
        lines = result.stderr.decode(errors="replace").strip().splitlines()
        log.debug("%s", "\n".join(lines))
        errors = [line for line in lines if line.startswith(("E:", "ERROR:")) or "error:" in line]
        cause = (errors or lines or [f"status {result.returncode}"])[0]
        raise SeisdialError(f"cannot {purpose}: {cause[:200]}; -v shows more")
    return result.stdout
