"""UDP sockets for hosts, broadcast and multicast."""

import ipaddress
import socket
from collections.abc import Iterator
from contextlib import suppress
from typing import Any

from protocol.errors import RefusedError, UsageError
from protocol.host.tcp import Address

_BUFFER = 1 << 24  # the kernel gives at most net.core.rmem_max
_SO_RCVBUFFORCE = 33  # Linux's, for a process that may go beyond that
_MOST_AT_ONCE, _MOST_BYTES = 1000, 1 << 21

Peer = tuple[Any, ...]


def resolve(address: str) -> tuple[socket.AddressFamily, Peer]:
    """IPv4 if the name has both, as WIN's own programs may know nothing else."""
    try:
        found = socket.getaddrinfo(*Address.parse(address), type=socket.SOCK_DGRAM)
    except (OSError, UnicodeError) as error:
        raise RefusedError(f"cannot find {address}: {getattr(error, 'strerror', error)}") from None
    family, _, _, _, peer = min(found, key=lambda info: info[0] != socket.AF_INET)
    if family != socket.AF_INET and _is_group(peer):
        raise UsageError(f"{address}: multicast is supported only over IPv4")
    return family, peer


def listening(address: str, interface: str | None, *, shared: bool) -> socket.socket:
    family, place = resolve(address)
    udp = _socket(family)
    udp.setsockopt(socket.SOL_SOCKET, socket.SO_RCVBUF, _BUFFER)
    with suppress(OSError):
        udp.setsockopt(socket.SOL_SOCKET, _SO_RCVBUFFORCE, _BUFFER)
    udp.setsockopt(socket.SOL_SOCKET, socket.SO_REUSEADDR, shared or _is_group(place))
    try:
        udp.bind(place)
        if _is_group(place):
            membership = socket.inet_aton(place[0]) + socket.inet_aton(interface or "0.0.0.0")
            udp.setsockopt(socket.IPPROTO_IP, socket.IP_ADD_MEMBERSHIP, membership)
    except OSError as error:
        udp.close()
        raise RefusedError(f"cannot listen on UDP {address}: {error.strerror}") from None
    return udp


def sending(
    to: str, bind: str | None, interface: str | None, ttl: int
) -> tuple[socket.socket, Peer]:
    family, peer = resolve(to)
    udp = _socket(family)
    udp.setsockopt(socket.SOL_SOCKET, socket.SO_BROADCAST, True)
    udp.setsockopt(socket.SOL_SOCKET, socket.SO_SNDBUF, _BUFFER)
    try:
        if bind:
            udp.bind(resolve(bind)[1])
        elif ipaddress.ip_address(interface or peer[0]).is_loopback:  # nobody else need reach it
            udp.bind(("127.0.0.1" if family == socket.AF_INET else "::1", 0))
        if _is_group(peer):
            udp.setsockopt(socket.IPPROTO_IP, socket.IP_MULTICAST_TTL, ttl)
            udp.setsockopt(
                socket.IPPROTO_IP, socket.IP_MULTICAST_IF, socket.inet_aton(interface or "0.0.0.0")
            )
    except OSError as error:
        udp.close()
        raise RefusedError(
            f"cannot send to {to} from {bind or interface}: {error.strerror}"
        ) from None
    return udp, peer


def waiting(udp: socket.socket) -> Iterator[tuple[bytes, Peer]]:
    """The datagrams that have come, but not so many that one port starves the others."""
    size = 0
    with suppress(OSError):
        for _ in range(_MOST_AT_ONCE):
            datagram, sender = udp.recvfrom(65_536)
            yield datagram, sender
            if (size := size + len(datagram)) >= _MOST_BYTES:
                return


def _socket(family: socket.AddressFamily) -> socket.socket:
    udp = socket.socket(family, socket.SOCK_DGRAM)
    udp.setblocking(False)
    return udp


def _is_group(peer: Peer) -> bool:
    return ipaddress.ip_address(peer[0]).is_multicast
