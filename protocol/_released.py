"""Module paths and names of earlier releases. See `protocol._old_names`."""

MODULES: dict[str, list[str]] = {
    "allowance": ["token_bucket"],
}

NAMES = {
    "allowance:Allowance": "token_bucket:TokenBucket",
    "allowance:Allowances": "token_bucket:TokenBuckets",
    "host.keeper:Keeper": "host.keeper:PortSupervisor",
}
