"""An agent on a UDP port, with faults to order."""

import itertools
import os
import socket
import threading
import time
from collections import Counter
from contextlib import suppress
from dataclasses import asdict
from typing import Any, Callable, Iterable

from simulators.snmp.ber import (SEQUENCE, Binding, Kind, Oid, Pdu, Reader,
                                 TimeTicks, encode, oid, wrap)
from simulators.snmp.mib import Mib, Status
from simulators.snmp.usm import MAX_SIZE, Engine, Rejection, User

V2C, V3 = 1, 3
UP_TIME = oid("1.3.6.1.2.1.1.3.0")
TRAP_NAME = oid("1.3.6.1.6.3.1.1.4.1.0")
OCTETS_ENGINE_ID = bytes.fromhex("8000000005")


class Agent:
    """Admits one community or one user. Once it is started, hold 'lock' to
    change the MIB."""

    def __init__(self, mib: Mib, login: str | User = "private",
                 host: str = "127.0.0.1", port: int = 0,
                 engine_id: bytes = b"") -> None:
        self.mib = mib
        self.login = login
        self.lock = threading.RLock()
        self.trap_target: tuple[str, int] | None = None
        self.answered: Counter[Kind] = Counter()

        self.silent = False
        self.max_size = 1400  # Of a PDU. More is cut, or "too big".
        # Gets a request and its response, and returns what to send, if any.
        self.tamper: Callable[[Pdu, Pdu], Pdu | None] | None = None

        family = socket.AF_INET6 if ":" in host else socket.AF_INET
        self.socket = socket.socket(family, socket.SOCK_DGRAM)
        self.socket.bind((host, port))
        self.host, self.port = self.socket.getsockname()[:2]
        self._ids = itertools.count(1)
        self._thread: threading.Thread | None = None
        self._closing = False
        self.reboot(engine_id)
        mib.put(UP_TIME, self._up_time)

    def reboot(self, engine_id: bytes = b"", boots: int = 1) -> None:
        """Starts a new engine, with a random id unless it is given one."""
        self._started = time.monotonic()
        self.engine_id = engine_id or OCTETS_ENGINE_ID + os.urandom(8)
        self._engine = (Engine(self.login, self.engine_id, boots)
                        if isinstance(self.login, User) else None)

    def config(self, **keys: object) -> dict[str, Any]:
        """The "snmp" section for halvisor."""
        login = (asdict(self.login) if isinstance(self.login, User)
                 else {"community": self.login})
        section = {"host": self.host, "port": self.port,
                   **{key: value for key, value in login.items() if value}}
        if self.trap_target:
            section["traps"] = dict(zip(("host", "port"), self.trap_target))
        return {**section, **keys}

    def _up_time(self) -> TimeTicks:
        return TimeTicks(100 * (time.monotonic() - self._started))

    def _seal(self, message_id: int, pdu: Pdu) -> bytes:
        if self._engine:
            return self._engine.seal(message_id, pdu, self._engine.user.level)
        return wrap(SEQUENCE,
                    encode(V2C) + encode(str(self.login)) + pdu.encode())

    def _open(self, message: bytes) -> tuple[int, Pdu]:
        reader = Reader(message).enter()
        if reader.integer() != (V3 if self._engine else V2C):
            raise ValueError("the wrong version")
        if self._engine:
            return self._engine.open(message)
        if reader.octets() != str(self.login).encode():
            raise ValueError("the wrong community")
        return 0, Pdu.decode(reader)

    def _fit(self, request: Pdu, response: Pdu) -> None:
        while (size := len(response.encode())) > self.max_size:
            if request.kind != Kind.GET_BULK:
                response.status, response.bindings = Status.TOO_BIG, []
                return
            kept = len(response.bindings) * self.max_size // size
            del response.bindings[kept:]

    def _reply(self, message: bytes) -> bytes | None:
        try:
            message_id, request = self._open(message)
        except Rejection as rejection:
            return rejection.report
        except (ValueError, IndexError):
            return None
        response = self.mib.answer(request)
        self._fit(request, response)
        self.answered[request.kind] += 1
        sent = self.tamper(request, response) if self.tamper else response
        return self._seal(message_id, sent) if sent else None

    def serve_one(self) -> None:
        """Answers one datagram: for a loop that watches 'socket' itself."""
        message, peer = self.socket.recvfrom(MAX_SIZE)
        with self.lock:
            if not self.silent and (reply := self._reply(message)):
                self.socket.sendto(reply, peer)

    def notify(self, trap: Oid, bindings: Iterable[Binding] = ()) -> None:
        """Sends a trap, if there is a 'trap_target'."""
        if self.trap_target and not self.silent:
            pdu = Pdu(Kind.TRAP, next(self._ids), [
                (UP_TIME, self._up_time()), (TRAP_NAME, trap), *bindings])
            self.socket.sendto(self._seal(pdu.id, pdu), self.trap_target)

    def start(self) -> "Agent":
        """Serves from a thread, until close()."""
        def serve() -> None:
            while not self._closing:
                self.serve_one()

        self._thread = threading.Thread(target=serve, daemon=True)
        self._thread.start()
        return self

    def close(self) -> None:
        self._closing = True
        if self._thread:
            with suppress(OSError):  # It wakes the thread all the same.
                self.socket.shutdown(socket.SHUT_RD)
            self._thread.join()
        self.socket.close()
