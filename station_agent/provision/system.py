"""Which system a card holds, judged from its boot partition."""

import re
from dataclasses import dataclass

from protocol.errors import UsageError

RELEASES = {"bookworm": (3, 11), "trixie": (3, 13)}  # and the Python of each
_DEBIAN_KERNEL = re.compile(r"vmlinuz-(\d+\.\d+)\.(.*)-(arm64|armmp.*|rpi)")
_RELEASE_OF_KERNEL = {"6.1": "bookworm", "6.12": "trixie"}
_KERNELS_OF_32_BITS = {"kernel.img", "kernel7.img", "kernel7l.img"}


@dataclass(frozen=True)
class System:
    debian: bool  # else Raspberry Pi OS
    releases: tuple[str, ...]  # that it may be

    def __str__(self) -> str:
        name = "Debian" if self.debian else "Raspberry Pi OS"
        return f"{name} {' or '.join(self.releases)}, arm64"


def recognise(target: str, names: set[str], release: str | None) -> System:
    """`names` are the partition's top files. `release` is the user's word, which overrules ours."""
    if lacking := {"cmdline.txt", "config.txt"} - names:
        raise UsageError(
            f"{target} has no {min(lacking)}, so it is not a Raspberry Pi's boot partition; "
            "give the card's small FAT partition, or its image"
        )
    kernels = [match for name in sorted(names) if (match := _DEBIAN_KERNEL.fullmatch(name))]
    if names & _KERNELS_OF_32_BITS or any(kernel[3] != "arm64" for kernel in kernels):
        raise UsageError(
            f"{target} holds a 32-bit system, for which NumPy has no wheels; use arm64"
        )
    if kernels:
        # A backported kernel belongs to the next release.
        known = {None if "bpo" in k[2] else _RELEASE_OF_KERNEL.get(k[1]) for k in kernels}
        if any("deb12" in kernel[2] for kernel in kernels):
            known = {"bookworm"}
        release = release or (known.pop() if len(known) == 1 else None)
        if not release:
            raise UsageError(
                f"{kernels[-1][0]} on {target} is not the kernel of Debian "
                f"{' or '.join(RELEASES)}; if the card holds one of them, give --release"
            )
        return System(True, (release,))
    if not names & {"kernel8.img", "kernel_2712.img"}:
        raise UsageError(f"{target} has no kernel of Raspberry Pi OS or Debian; flash one of them")
    if not release and not names & {"initramfs8", "initramfs_2712"}:
        raise UsageError(
            f"{target} has no initramfs8, so it seems older than Raspberry Pi OS bookworm; "
            "flash a newer one, or give --release"
        )
    # Nothing on its boot partition names the release for sure, so the card will choose.
    return System(False, (release,) if release else tuple(RELEASES))
