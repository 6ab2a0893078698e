"""Module paths and names of earlier releases. See `protocol._old_names`."""

MODULES: dict[str, list[str]] = {
    "desk": ["context"],
}

NAMES = {
    "desk:Desk": "context:CallContext",
}
