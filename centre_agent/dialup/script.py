"""A logger's script: the prompts to wait for, and what to type at each."""

import re
from dataclasses import dataclass, field
from string import Formatter
from typing import Annotated, Literal

from centre_agent.earth.zones import checked_zone, local, zone
from protocol.errors import UsageError
from protocol.host.settings import between, suggest
from protocol.messages import Fetch
from protocol.spans import Span
from protocol.streams import checked_globs
from protocol.times import SECOND

_TIMES = ("start", "end")
_PLACEHOLDERS = (*_TIMES, "seconds", "network", "station", "channels", "password")
_LINE_ENDS = {"cr": "\r", "lf": "\n", "crlf": "\r\n"}

Seconds = Annotated[float, between(0.1, 86_400)]


def _checked_spaces(text: str) -> None:
    if "\xa0" in text:  # pasted from a manual or a web page
        raise ValueError("has a no-break space; type an ordinary one in its place")


def _checked_prompt(text: str) -> str:
    _checked_spaces(text)
    if not text:
        raise ValueError("is empty, and so would match at once")
    return text


def _checked_pattern(text: str) -> str:
    try:
        re.compile(_checked_prompt(text).encode())
    except re.error as error:
        raise ValueError(f"not a regular expression: {error}") from None
    return text


def _checked_template(text: str) -> str:
    """No message quotes the text, which may be a password."""
    _checked_spaces(text)
    try:
        fields = [parts[1:] for parts in Formatter().parse(text) if parts[1] is not None]
    except ValueError:
        raise ValueError("has a lone brace; write {{ or }} to send one") from None
    for name, form, conversion in fields:
        if name not in _PLACEHOLDERS or conversion:
            raise ValueError(f"has an unknown placeholder; {suggest(name or '', _PLACEHOLDERS)}")
        if form and name not in _TIMES:
            raise ValueError("only {start} and {end} take a format")
    return text


Prompt = Annotated[str, _checked_prompt]


@dataclass(frozen=True)
class Step:
    """Wait for the prompt, if there is one; pause; then send, if there is something to."""

    expect: Prompt | None = None
    expect_regex: Annotated[str, _checked_pattern] | None = None
    seconds: Seconds | None = None
    repeat_seconds: Seconds | None = None  # type the last send again, until the prompt comes
    pause: Annotated[float, between(0, 3600)] = 0.0
    send: Annotated[str, _checked_template] | None = field(default=None, repr=False)
    enter: bool = True

    def __post_init__(self) -> None:
        if self.expect and self.expect_regex:
            raise ValueError("give expect or expect_regex, not both")
        if not (self.prompt or self.pause or self.send is not None):
            raise ValueError("does nothing; give it expect, send or pause")

    @property
    def prompt(self) -> str | None:
        return self.expect or self.expect_regex


@dataclass(frozen=True)
class LoggerScript:
    step: list[Step] = field(default_factory=list)
    closing: list[Step] = field(default_factory=list)
    prompt_seconds: Seconds = 60.0
    transfer_seconds: Seconds = 600.0
    timezone: Annotated[str, checked_zone] = "UTC"
    round_seconds: Annotated[int, between(1, 86_400)] = 1
    line_end: Literal["cr", "lf", "crlf"] = "cr"
    password: str = field(default="", repr=False)
    refusals: list[Prompt] = field(default_factory=list)
    no_data: list[Prompt] = field(default_factory=list)
    version: int = 1

    def __post_init__(self) -> None:
        if not self.step:
            raise ValueError("there is no [[step]]; see station example-script")
        if self._uses("password") and not self.password:
            raise ValueError("a step sends {password}, but the setting password is missing")

    def _uses(self, placeholder: str) -> bool:
        texts = (step.send or "" for step in self.step + self.closing)
        return any(parts[1] == placeholder for text in texts for parts in Formatter().parse(text))

    def check(self, fetch: Fetch) -> None:
        """The channels are typed at someone else's prompt, so only a glob may pass."""
        try:
            checked_globs(fetch.channels)
        except ValueError as error:
            raise UsageError(str(error)) from None

    def typed(self, step: Step, station: str, fetch: Fetch) -> bytes:
        """What `step` sends, with the window widened to the logger's resolution."""
        unit = self.round_seconds * SECOND
        window = Span(fetch.window.start // unit * unit, -(-fetch.window.end // unit) * unit)
        network, code = station.split(".")
        values = {
            "seconds": str(window.length // SECOND),
            "network": network,
            "station": code,
            "channels": fetch.channels.replace(" ", "").upper(),
            "password": self.password,
        }
        text = ""
        for literal, name, form, _ in Formatter().parse(step.send or ""):
            text += literal
            if name in _TIMES:
                text += self._time(getattr(window, name), form or "%Y-%m-%dT%H:%M:%S")
            elif name:
                text += values[name]
        return (text + _LINE_ENDS[self.line_end] * step.enter).encode()

    def _time(self, time: int, form: str) -> str:
        # The C library's %s would take the moment to be in this computer's zone.
        form = re.sub("%.", lambda code: str(time // SECOND) if code[0] == "%s" else code[0], form)
        return local(time, zone(self.timezone)).strftime(form)
