"""An agent whose brief commands run in this process, which saves each a second of imports."""

import io
from contextlib import redirect_stdout
from importlib import import_module
from typing import Any

from hil.agents import Agent
from protocol.errors import SeisdialError


class InlineAgent(Agent):
    """They go through the same entry point as from a shell. `running` still makes a process."""

    def run(self, *args: object, expect: int = 0, **options: Any) -> str:
        main = import_module(f"{self.kind}_agent.cli").main
        with redirect_stdout(io.StringIO()) as output:
            status = main(["-C", str(self.home), *map(str, args)])
        if status != expect:
            raise SeisdialError(f"seisdial-{self.kind} {args[0]} ended with status {status}")
        if "stdout" in options:  # as `narration.do` asks for it to be shown
            print(output.getvalue(), end="", flush=True)
        return output.getvalue()
