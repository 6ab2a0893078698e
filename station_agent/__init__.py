"""The station agent: records, derives slower rates, buffers, and answers calls."""

from protocol._old_names import keep_old_names as _keep_old_names

_keep_old_names(__name__)
