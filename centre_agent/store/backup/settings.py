"""Points a backup's centre.toml at the database and shared folder that it is restored to."""

import json
import re
import tomllib

from centre_agent.config import FILE_NAME
from protocol.errors import UsageError
from protocol.text import decode_text


def with_values(data: bytes, values: dict[str, str]) -> bytes:
    """Set values of the top level. All other lines stay as they are, with their comments."""
    if not values:
        return data
    text = decode_text(data, lenient=True)
    wanted = tomllib.loads(text) | values
    for name, value in values.items():
        line = f"{name} = {json.dumps(value, ensure_ascii=False)}"
        text = _set(text, name, line)
    if tomllib.loads(text) != wanted:
        raise UsageError(f"cannot set {' and '.join(values)} in the backup's {FILE_NAME}")
    return text.encode()


def _set(text: str, name: str, line: str) -> str:
    head = re.split(r"(?m)^[ \t]*\[", text, maxsplit=1)[0]
    if found := re.search(rf"""(?m)^[ \t]*["']?{name}["']?[ \t]*=[^\r\n]*""", head):
        return text[: found.start()] + line + text[found.end() :]
    return f"{line}\n{text}"
