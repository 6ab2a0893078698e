"""What both ends of a call must agree on. Only `protocol.host` does I/O."""

from protocol._old_names import keep_old_names as _keep_old_names

_keep_old_names(__name__)
