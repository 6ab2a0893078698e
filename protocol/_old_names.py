"""Keeps the module paths and names of earlier releases working.

A package lists them in its `_released` module, which is loaded only when one is asked for:

- `MODULES` maps an old module to those that now have its names. If its file has gone, the first of
  them takes its place. A name that is not there is looked for in the others.
- `NAMES` maps "module:name" to "module:name", for what was renamed or went elsewhere.

Both are relative to the package. Type checkers see none of this, so they refuse an old name.
"""

import sys
from collections.abc import Iterator
from functools import partial
from importlib import import_module
from importlib.machinery import ModuleSpec, PathFinder
from types import ModuleType
from typing import Any

_packages: set[str] = set()


def keep_old_names(package: str) -> None:
    """Call this from the package's `__init__`."""
    if not _packages:
        sys.meta_path.append(_Finder())  # last, so it is asked only for modules that have no file
    _packages.add(package)
    _watch(sys.modules[package])


class _Package(ModuleType):
    """Python binds each submodule in its package once it is loaded, which is how we meet it."""

    def __setattr__(self, name: str, value: Any) -> None:
        if type(value) is ModuleType and value.__name__ == f"{self.__name__}.{name}":
            _watch(value)
        super().__setattr__(name, value)


class _Finder:
    """Finds and loads the modules whose files have gone."""

    def find_spec(self, name: str, *_: object) -> ModuleSpec | None:
        package, _dot, path = name.partition(".")
        if package not in _packages or path not in (modules := _table(package).MODULES):
            return None
        return ModuleSpec(name, self, is_package=not modules[path])  # type: ignore[arg-type]

    def create_module(self, spec: ModuleSpec) -> None:
        return None

    def exec_module(self, module: ModuleType) -> None:
        package, _, path = module.__name__.partition(".")
        if successors := _table(package).MODULES[path]:
            sys.modules[module.__name__] = import_module(f"{package}.{successors[0]}")


def _watch(module: ModuleType) -> None:
    vars(module).setdefault("__getattr__", partial(_look_up, module))
    if "__path__" in vars(module):
        module.__class__ = _Package
        for name, value in list(vars(module).items()):  # those that its `__init__` has loaded
            if type(value) is ModuleType:
                setattr(module, name, value)


def _look_up(module: ModuleType, name: str) -> Any:
    full, folders = f"{module.__name__}.{name}", vars(module).get("__path__")
    package, _, path = full.partition(".")
    if name == "__all__" and (old := [each for each, *_ in _old_names(module)]):
        return [each for each in {*vars(module), *old} if not each.startswith("_")]
    # `from package import module` asks for an attribute first, and that is no old name.
    if not name.startswith("_") and not (folders and PathFinder.find_spec(full, folders)):
        if path in _table(package).MODULES:
            return import_module(full)
        for each, place, present in _old_names(module):
            if each == name:
                return getattr(import_module(f"{package}.{place}"), present)
    raise AttributeError(f"module {module.__name__!r} has no attribute {name!r}")


def _old_names(module: ModuleType) -> Iterator[tuple[str, str, str]]:
    """Each name that a module answers for, with the module and the name that it has today."""
    package, _, path = module.__name__.partition(".")
    table = _table(package)
    paths = [path, *(old for old, new in table.MODULES.items() if new[:1] == [path])]
    for key, target in table.NAMES.items():
        if key.partition(":")[0] in paths:
            yield key.partition(":")[2], *target.partition(":")[::2]
    for other in (new for old in paths for new in table.MODULES.get(old, ()) if new != path):
        yield from ((name, other, name) for name in vars(import_module(f"{package}.{other}")))


def _table(package: str) -> Any:
    return import_module(f"{package}._released")
