"""Holds a commented settings file to the dataclasses that it describes."""

import dataclasses
import re
import tomllib

from centre_agent.config import TEMPLATE
from hil.cli.rig import EXAMPLE
from protocol.host.settings import settings_from
from tests.support import ROOT

CENTRE = TEMPLATE.read_text()
STATION = (ROOT / "station_agent/station.toml").read_text().replace('"NET.STA"', '"XX.TEST"')
RIG = EXAMPLE.read_text().partition("## Every setting")[2]

_LINE = re.compile(r'^(?:# )?(\(or\) )?(\[.*|(?:\w+|"[^"]+") = .*)', re.M)


def uncommented(text):
    """With every setting in force, except those that "(or)" offers in place of another."""
    return "".join(f"{line}\n" for is_other, line in _LINE.findall(text) if not is_other)


def template_faults(kind, text, abridged=()):
    """Each setting must be shown: with its default, or in a line that says "# example".

    The `abridged` tables may leave some out, since another table shows the same.
    """
    defaults, examples, table = set(), set(), ()
    for is_other, line in _LINE.findall(text):
        if line.startswith("["):
            names = table = tuple(line.split()[0].strip("[]").split("."))
        else:
            names = (*table, line.split()[0])
        (examples if is_other or "# example" in line else defaults).add(names)

    def faults(shown, path):
        for field in dataclasses.fields(shown):
            value, names = getattr(shown, field.name), (*path, field.name)
            name = ".".join(names)
            if names in examples:
                continue
            if inner := _first_table(value, names):
                yield from faults(*inner)
            elif names not in defaults:
                if ".".join(path) not in abridged:
                    yield f"{name} is not shown"
            elif (default := _default(field)) not in (value, dataclasses.MISSING):
                yield f"{name} is shown as {value!r}, but its default is {default!r}"

    return list(faults(settings_from(kind, tomllib.loads(uncommented(text))), ()))


def _first_table(value, names):
    if isinstance(value, dict):
        tables = [(table, (*names, key)) for key, table in value.items()]
    else:
        tables = [(table, names) for table in (value if isinstance(value, list) else [value])]
    return next((each for each in tables if dataclasses.is_dataclass(each[0])), None)


def _default(field):
    has_factory = field.default_factory is not dataclasses.MISSING
    return field.default_factory() if has_factory else field.default
