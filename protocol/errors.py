"""Errors meant for the user. Each message is one line: the cause, then the remedy."""

import errno

_REMEDIES = {
    errno.ENOSPC: "the disk is full; free some space and try again",
    errno.EDQUOT: "the disk quota is used up; free some space and try again",
    errno.EROFS: "the disk is read-only; remount it and try again",
}


class SeisdialError(Exception):
    """The work failed or is incomplete."""

    exit_status = 1


class UsageError(SeisdialError):
    """The command line or the configuration is wrong."""

    exit_status = 2


class NewerVersionError(UsageError):
    """A later release wrote it. This is no FormatError, lest it be taken for damage and mended."""

    def __init__(self, thing: str, found: object, known: object) -> None:
        super().__init__(
            f"{thing} {found}, and this Seisdial knows only up to {known}; "
            "install the newer Seisdial"
        )


class FormatError(SeisdialError):
    """Bytes are not what they claim to be."""


class CallError(SeisdialError):
    """A call could not be made, or ended early."""


class RefusedError(CallError):
    """The call failed in a way that calling again at once will not mend."""


class ModemError(RefusedError):
    """Our own modem or its line is at fault, and another might do."""


class PortTakenError(RefusedError):
    """Another program, or another call, is using the port."""


def describe_os_error(error: OSError) -> str:
    cause = _REMEDIES.get(error.errno or 0) or error.strerror or str(error)
    return f"{error.filename}: {cause}" if error.filename else cause


def describe_error(error: BaseException) -> str:
    return describe_os_error(error) if isinstance(error, OSError) else str(error) or repr(error)
