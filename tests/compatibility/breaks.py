"""Finds what of a release's surface no longer works. Each break is one line."""

import inspect
import pkgutil

_BY_PLACE = ("POSITIONAL_ONLY", "POSITIONAL_OR_KEYWORD")
_BY_NAME = ("POSITIONAL_OR_KEYWORD", "KEYWORD_ONLY")
_COUNTS = {None: (None, "?"), "+": ("+", "*")}  # those that take all that the key took


def broken_names(released):
    found = ((path, _break_of(path, promise)) for path, promise in released.items())
    return [f"{path} {text}" for path, text in found if text]


def _break_of(path, promise):
    try:
        thing = pkgutil.resolve_name(path)
    except (ImportError, AttributeError):
        return None if not promise and _is_field(path) else "is gone"
    if "value" in promise and repr(getattr(thing, "value", None)) != promise["value"]:
        return f"no longer has the value {promise['value']}"
    if "parameters" not in promise:
        return None
    if not callable(thing):
        return "can no longer be called"
    return _refusal(inspect.signature(thing), promise["parameters"])


def _is_field(path):
    """A dataclass's field without a default is no attribute of the class."""
    module, _, name = path.partition(":")
    owner, _, member = name.rpartition(".")
    try:
        cls = pkgutil.resolve_name(f"{module}:{owner}")
    except (ImportError, AttributeError):
        return False
    return any(member in inspect.get_annotations(base) for base in getattr(cls, "__mro__", ()))


def _refusal(signature, parameters):
    """Why `signature` does not take a call that was valid, or puts an argument elsewhere."""
    for by_place, by_name in _calls(parameters):
        call = ", ".join([*by_place, *(f"{name}=" for name in by_name)])
        try:
            bound = signature.bind(*by_place, **{name: name for name in by_name})
        except TypeError as error:
            return f"no longer takes ({call}): {error}"
        named = {name for name, kind, _ in parameters if kind in _BY_NAME} - {"self"}
        for name, given in bound.arguments.items():
            if isinstance(given, str) and given in named and given != name:
                return f"takes {given} for {name} in ({call})"
    return None


def _calls(parameters):
    """With all arguments and with the fewest; each by place where it can be, and then by name."""
    for chosen in parameters, [p for p in parameters if p[2] and not p[1].startswith("VAR")]:

        def of(*kinds, chosen=chosen):
            return [name for name, kind, _ in chosen if kind in kinds]

        yield of(*_BY_PLACE, "VAR_POSITIONAL"), of("KEYWORD_ONLY", "VAR_KEYWORD")
        is_method = of(*_BY_PLACE)[:1] == ["self"]
        first = of("POSITIONAL_ONLY") or ["self"] * is_method
        yield first, [name for name in of(*_BY_NAME) if name not in first]


def broken_commands(released, today):
    found = []
    for command, arguments in released.items():
        if command not in today:
            found.append(f"{command} is gone")
            continue
        for name in arguments | today[command]:
            if text := _argument_break(arguments.get(name), today[command].get(name)):
                found.append(f"{command}: {name} {text}")
    return found


def _argument_break(old, new):
    if not new:
        return "is gone"
    if new["required"] and not (old and old["required"]):
        return "is now required"
    if old and new["count"] not in _COUNTS.get(old["count"], [old["count"]]):
        return "takes another number of values"
    if old and new["choices"]:
        lost = [each for each in old["choices"] or ["any value"] if each not in new["choices"]]
        return f"no longer takes {', '.join(lost)}" if lost else None
    return None
