"""Lists what a Seisdial offers to programs: names, commands and routes.

A release's Python runs this file as a script, which prints all three as JSON.
"""

import argparse
import ast
import dataclasses
import enum
import importlib
import inspect
import json
import pkgutil
import re
import tempfile
from contextlib import suppress
from pathlib import Path
from unittest import mock

PACKAGES = ("native", "protocol", "station_agent", "centre_agent", "hil")
PROGRAMS = {"station": "station_agent.cli", "centre": "centre_agent.cli", "hil": "hil.cli"}
# These are offered through commands and routes, and not by import.
_NOT_IMPORTED = (
    *PROGRAMS.values(),
    *("centre_agent.web", "hil.bench", "hil.campaign", "hil.demo"),
)
_OPERATORS = re.compile(r"__(call|enter|exit|iter|next|len|bool|contains|getitem|add|sub|and|or)__")


def names():
    """Map each `module:name` and `module:Class.member` to what a caller may rely on."""
    found = {}
    for package in map(importlib.import_module, PACKAGES):
        inner = pkgutil.walk_packages(package.__path__, f"{package.__name__}.")
        for name in filter(_is_public, [package.__name__, *(info.name for info in inner)]):
            found |= names_in(importlib.import_module(name))
    return found


def _is_public(module):
    is_inside = any(module.startswith(f"{parent}.") for parent in _NOT_IMPORTED)
    return not (is_inside or "._" in module or ".migrations" in module)


def names_in(module):
    """The module's own public names, and those of its `__all__`."""
    found = {}
    for name in [*_defined(module), *getattr(module, "__all__", ())]:
        thing, path = getattr(module, name), f"{module.__name__}:{name}"
        found[path] = _promise(thing)
        if inspect.isclass(thing) and thing.__module__ == module.__name__:
            found |= {f"{path}.{member}": promise for member, promise in _members(thing)}
    return found


def _defined(module):
    """By the source, since a constant does not say which module it comes from."""
    for node in ast.parse(Path(module.__file__).read_text()).body:
        if isinstance(node, ast.FunctionDef | ast.AsyncFunctionDef | ast.ClassDef):
            bound = [node.name]
        elif isinstance(node, ast.Assign | ast.AnnAssign):
            stored = (n for n in ast.walk(node) if isinstance(getattr(n, "ctx", 0), ast.Store))
            bound = [n.id for n in stored if isinstance(n, ast.Name) and hasattr(module, n.id)]
        else:
            continue
        for name in bound:
            kind = type(getattr(module, name)).__name__
            if not name.startswith("_") and kind not in ("Logger", "TypeVar", "ParamSpec"):
                yield name


def _members(cls):
    if issubclass(cls, enum.Enum):
        yield from ((name, {"value": repr(m.value)}) for name, m in cls.__members__.items())
    if dataclasses.is_dataclass(cls):
        yield from ((f.name, {}) for f in dataclasses.fields(cls) if not f.name.startswith("_"))
    family = cls.__module__.partition(".")[0], *PACKAGES
    for base in (base for base in cls.__mro__ if base.__module__.partition(".")[0] in family):
        for name, value in vars(base).items():
            is_column = type(value).__module__.startswith("sqlalchemy")  # migrations change those
            is_public = not name.startswith("_") or _OPERATORS.fullmatch(name)
            if is_public and not is_column and not isinstance(value, enum.Enum):
                yield name, _promise(getattr(cls, name))


def _promise(thing):
    """A callable's parameters, each as its name, its kind and whether it must be given."""
    is_class = inspect.isclass(thing) and not issubclass(thing, enum.Enum)
    if is_class or (callable(thing) and inspect.isroutine(thing)):
        with suppress(ValueError):  # as for an exception, whose signature is C's
            parameters = inspect.signature(thing).parameters.values()
            return {"parameters": [[p.name, p.kind.name, p.default is p.empty] for p in parameters]}
    return {}


def commands():
    """Map each command, as in `centre station add`, to its flags and positional arguments."""
    found = {}
    for program, module in PROGRAMS.items():
        found |= commands_of(importlib.import_module(module).main, program)
    return found


def commands_of(main, program, *words):
    """A parser has its arguments only once its command is named, so each is asked for its help."""
    with (
        mock.patch.object(argparse.ArgumentParser, "print_help", autospec=True) as print_help,
        suppress(SystemExit),
    ):
        main([*words, "--help"])
    arguments, found, place = {}, {}, 0
    for action in print_help.call_args.args[0]._actions:
        if action.nargs == argparse.PARSER:
            for word in action.choices:
                found |= commands_of(main, program, *words, word)
        place += not action.option_strings
        for name in action.option_strings or [f"argument {place}"]:
            arguments[name] = {
                "count": action.nargs,
                "choices": action.choices and list(map(str, action.choices)),
                "required": action.required and action.nargs not in ("*", "?"),
            }
    return {" ".join([program, *words]): arguments} | found


def routes():
    """Each method and path that the web server answers, as in `GET /static/{}`."""
    from centre_agent.home import Home, create_home
    from centre_agent.web.fdsn.routes import fdsn_routes
    from centre_agent.web.routes import ROUTES
    from centre_agent.web.triggers import trigger_routes

    found = [f"GET /{route.path}" for route in ROUTES if route.get]
    found += [f"POST /{route.path}" for route in ROUTES if route.post]
    with tempfile.TemporaryDirectory() as folder:
        create_home(Path(folder))
        with Home(Path(folder)) as home:
            for router in fdsn_routes(home, None), trigger_routes(home, None):
                found += [f"{how} {route.path}" for route in router.routes for how in route.methods]
    return sorted(re.sub(r"\{.*?\}", "{}", route) for route in found)


if __name__ == "__main__":
    print(json.dumps({"names": names(), "commands": commands(), "routes": routes()}))
