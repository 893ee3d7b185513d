"""The control link between halvisor and a switch, to watch and to break."""

import socket
import threading
from contextlib import suppress
from typing import Callable

from rig import wire
from rig.address import Address
from rig.ovs import Bridge

# Flow-mod, group-mod, port-mod and meter-mod, by wire version.
WRITES = {1: (14, 15), 3: (14, 15, 16), 4: (14, 15, 16, 29)}


class Relay:
    """halvisor dials 'address', and is put through to the bridge."""

    def __init__(self, bridge: Bridge) -> None:
        self.bridge = bridge
        self.address = Address.free()
        self.writes: list[wire.Message] = []
        self.n_connections = 0

        # Follows each write, before the switch gets anything more.
        self.after_write: Callable[[], None] = lambda: None

        self._ends: list[socket.socket] = []
        self._whole = threading.Event()
        self._flowing = threading.Event()
        self._lock = threading.Lock()
        self.mend()
        self._listener = self.address.listen()
        self._listener.settimeout(None)
        threading.Thread(target=self._accept, daemon=True).start()

    def backend(self, **keys: object) -> dict[str, object]:
        return self.bridge.backend(connect=self.address.active, **keys)

    def take_writes(self) -> list[wire.Message]:
        taken, self.writes = self.writes, []
        return taken

    def cut(self) -> None:
        """Loses what is on its way, and puts nobody through until mend()."""
        with self._lock:
            self._whole.clear()
            self._hang_up(self._ends)
            self._ends = []

    def stall(self) -> None:
        """Carries nothing until mend(), and loses nothing."""
        self._flowing.clear()

    def mend(self) -> None:
        self._whole.set()
        self._flowing.set()

    def close(self) -> None:
        self._hang_up([self._listener])
        self._listener.close()
        self.cut()
        self.mend()

    @staticmethod
    def _hang_up(ends: list[socket.socket]) -> None:
        for end in ends:
            with suppress(OSError):
                end.shutdown(socket.SHUT_RDWR)

    def _accept(self) -> None:
        with suppress(OSError):
            while True:
                proxy = self._listener.accept()[0]
                while not self._join(proxy):
                    self._whole.wait()

    def _join(self, proxy: socket.socket) -> bool:
        with self._lock:
            if not self._whole.is_set():
                return False
            switch = self.bridge.address.dial()
            self._ends += [proxy, switch]
            self.n_connections += 1
        for end in proxy, switch:
            end.settimeout(None)
            end.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
        threading.Thread(target=self._serve, args=(proxy, switch),
                         daemon=True).start()
        return True

    def _serve(self, proxy: socket.socket, switch: socket.socket) -> None:
        upward = threading.Thread(target=self._carry_up, args=(switch, proxy),
                                  daemon=True)
        upward.start()
        with proxy, switch:
            with suppress(EOFError, OSError):
                while True:
                    self._carry_down(wire.read_message(proxy), switch)
            self._hang_up([proxy, switch])
            upward.join()

    def _carry_down(self, message: wire.Message, switch: socket.socket) -> None:
        self._flowing.wait()
        is_write = message.type in WRITES.get(message.version, ())
        if is_write:
            self.writes.append(message)
        switch.sendall(bytes(message))
        if is_write:
            self.after_write()

    def _carry_up(self, switch: socket.socket, proxy: socket.socket) -> None:
        with suppress(OSError):
            while data := switch.recv(1 << 16):
                self._flowing.wait()
                proxy.sendall(data)
        self._hang_up([proxy, switch])
