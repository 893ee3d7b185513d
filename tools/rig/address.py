"""Loopback addresses that no other test or checkout can be given."""

import socket
from collections import deque
from dataclasses import dataclass

from rig.wait import TIMEOUT, wait_until

LOOPBACK = "127.0.0.1"
MAX_RESERVED = 256

_reserved: deque[socket.socket] = deque()


def free_port() -> int:
    """Reserves a TCP port, by holding it bound but not listening.

    The kernel then never picks it for anyone else, while a program that names
    it and sets SO_REUSEADDR can listen on it, stop, and listen again.
    """
    holder = socket.socket()
    holder.setsockopt(socket.SOL_SOCKET, socket.SO_REUSEADDR, 1)
    holder.bind((LOOPBACK, 0))
    _reserved.append(holder)
    if len(_reserved) > MAX_RESERVED:
        _reserved.popleft().close()
    return int(holder.getsockname()[1])


@dataclass(frozen=True)
class Address:
    port: int

    @classmethod
    def free(cls) -> "Address":
        return cls(free_port())

    @property
    def active(self) -> str:
        """How to tell halvisor or Open vSwitch to dial here."""
        return f"tcp:{LOOPBACK}:{self.port}"

    @property
    def passive(self) -> str:
        """How to tell them to listen here."""
        return f"ptcp:{self.port}:{LOOPBACK}"

    def listen(self) -> socket.socket:
        listener = socket.create_server((LOOPBACK, self.port))
        listener.settimeout(TIMEOUT)
        return listener

    def dial(self) -> socket.socket:
        """Connects, as soon as something listens."""
        def attempt() -> socket.socket | None:
            try:
                return socket.create_connection((LOOPBACK, self.port), TIMEOUT)
            except ConnectionRefusedError:
                return None

        return wait_until(attempt, f"a listener on port {self.port}")
