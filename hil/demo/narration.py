"""What the demo tells its user: headings, and each command as it could be typed."""

import shlex
import shutil
import sysconfig
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from hil.agents import Agent
from protocol.errors import SeisdialError


def say(text: str) -> None:
    print(f"\n== {text}", flush=True)


def words_of(agent: Agent, *args: object, as_installed: bool = False) -> str:
    """`as_installed` gives the program's path if it needs one, as it does after `make demo`."""
    program = f"seisdial-{agent.kind}"
    path = Path(sysconfig.get_path("scripts"), program)
    if as_installed and shutil.which(program) != str(path):
        program = str(path)
    return shlex.join([program, "-C", *map(str, (agent.home, *args))])


def show(agent: Agent, *args: object) -> None:
    print("$", words_of(agent, *args), flush=True)


def do(agent: Agent, *args: object, expect: int = 0, quiet: bool = False) -> None:
    show(agent, *args)
    agent.run(*args, expect=expect, **({} if quiet else {"stdout": None, "stderr": None}))


@contextmanager
def step(name: str, text: str) -> Iterator[None]:
    """What goes wrong within it is reported under its name."""
    say(f"{name}. {text}")
    try:
        yield
    except SeisdialError as error:
        raise SeisdialError(f'the step "{name}" failed: {error}') from None
