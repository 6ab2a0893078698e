"""A child process's replies, on a pipe that nothing it prints can reach."""

import io
import os
import subprocess
import sys
from collections.abc import Mapping, Sequence
from typing import BinaryIO

_VARIABLE = "SEISDIAL_REPLY_FD"
_STDOUT, _STDERR = 1, 2


def start_child(
    command: Sequence[str], environment: Mapping[str, str], process_group: int | None = None
) -> "subprocess.Popen[bytes]":
    """Start a process whose `stdout` gives its replies. What it prints goes to our log."""
    ours, theirs = os.pipe()
    try:
        process = subprocess.Popen(
            command,
            stdin=subprocess.PIPE,
            stdout=_STDERR,
            pass_fds=[theirs],
            env={**environment, _VARIABLE: str(theirs)},
            process_group=process_group,
        )
    except BaseException:
        os.close(ours)
        raise
    finally:
        os.close(theirs)
    process.stdout = os.fdopen(ours, "rb")
    return process


def open_replies() -> BinaryIO:
    """In the child: the pipe from `start_child`. Without one, standard output is taken over."""
    descriptor = int(os.environ.pop(_VARIABLE, 0)) or os.dup(_STDOUT)
    os.set_inheritable(descriptor, False)  # or a program that we start would hide our death
    os.dup2(_STDERR, _STDOUT)
    if isinstance(sys.stdout, io.TextIOWrapper):
        sys.stdout.reconfigure(line_buffering=True, errors="backslashreplace")
    return os.fdopen(descriptor, "wb")
