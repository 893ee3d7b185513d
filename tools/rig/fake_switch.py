"""A switch that only talks, and misbehaves on demand. It keeps no rules."""

import socket
import struct
import threading
from contextlib import suppress
from typing import Callable

from rig import wire
from rig.address import Address
from rig.wait import wait_until
from rig.wire import Message

# Given a request, returns the messages to answer with, or None for the usual.
Script = Callable[[Message], list[Message] | None]

DESCRIPTION, TABLE, PORT_DESCRIPTION = 0, 3, 13
LISTS = (1, 4, 5, 6, 7, 9, 10)  # Statistics that may be empty.
BAD_REQUEST, BAD_STATISTICS, BAD_EXPERIMENTER = 1, 2, 3


class FakeSwitch:
    """Listens at 'address', or dials, and serves one connection at a time."""

    def __init__(self, version: str = "1.3", dpid: int = 1, ports: int = 4,
                 tables: int = 8, ignore_statistics: bool = False) -> None:
        """With 'ignore_statistics' it is silent where cbench's are."""
        self.version = version
        self.dpid = dpid
        self.ports = ports
        self.tables = tables
        self.ignore_statistics = ignore_statistics
        self.script: Script = lambda request: None
        self.received: list[Message] = []
        self.statistics_request = 16 if version == "1.0" else 18
        self.barrier_request = self.statistics_request + 2

        self.address = Address.free()
        self._listener = self.address.listen()
        self._listener.settimeout(None)
        self._peer: socket.socket | None = None
        self._writing = threading.Lock()
        self._awake = threading.Event()
        self._awake.set()
        threading.Thread(target=self._accept, daemon=True).start()

    def backend(self, **keys: object) -> dict[str, object]:
        """Its entry in "backends", for a halvisor that is to dial it."""
        return {"type": "openflow", "dpid": hex(self.dpid),
                "connect": self.address.active, **keys}

    def dial(self, address: Address) -> None:
        threading.Thread(target=self._serve, args=(address.dial(),),
                         daemon=True).start()

    def stall(self) -> None:
        """Stops reading and answering, even echoes, until resume()."""
        self._awake.clear()

    def resume(self) -> None:
        self._awake.set()

    def refuse(self, wanted: Callable[[Message], bool], kind: int,
               code: int) -> None:
        """Makes the script: answer each wanted request with this error."""
        self.script = lambda request: (
            [self.error(request, kind, code)] if wanted(request) else None)

    def error(self, request: Message, kind: int, code: int) -> Message:
        return request._replace(
            type=wire.ERROR,
            body=struct.pack("!HH", kind, code) + bytes(request)[:64])

    def messages(self, kind: int) -> list[Message]:
        return [message for message in self.received if message.type == kind]

    def wait_for(self, kind: int, count: int = 1) -> list[Message]:
        """All messages of a type that it has read, once there are 'count'."""
        wait_until(lambda: len(self.messages(kind)) >= count,
                   f"{count} messages of type {kind}")
        return self.messages(kind)

    def send(self, message: Message | bytes) -> None:
        peer = wait_until(lambda: self._peer, "a connection")
        with self._writing:
            peer.sendall(bytes(message))

    def packet_in(self, port: int, frame: bytes) -> None:
        """Reports a table miss."""
        body = struct.pack("!IH", 0xffffffff, len(frame))
        if self.version == "1.0":
            body += struct.pack("!H2x", port)
        else:
            body += bytes(2) + (b"\xff" * 8 if self.version == "1.3" else b"")
            body += struct.pack("!HHII6x", 1, 12, 0x80000004, port)
        self.send(Message(wire.WIRE_VERSIONS[self.version], wire.PACKET_IN, 0,
                          body + frame))

    def disconnect(self) -> None:
        if peer := self._peer:
            with suppress(OSError):
                peer.shutdown(socket.SHUT_RDWR)

    def close(self) -> None:
        with suppress(OSError):
            self._listener.shutdown(socket.SHUT_RDWR)
        self._listener.close()
        self.disconnect()
        self.resume()

    def _accept(self) -> None:
        with suppress(OSError):
            while True:
                self._serve(self._listener.accept()[0])

    def _serve(self, peer: socket.socket) -> None:
        with peer, suppress(EOFError, OSError):
            peer.settimeout(None)
            peer.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
            peer.sendall(bytes(wire.hello(self.version)))
            self._peer = peer
            while True:
                request = wire.read_message(peer)
                self._awake.wait()
                self.received.append(request)
                replies = self.script(request)
                if replies is None:
                    replies = self.answer(request)
                with self._writing:
                    peer.sendall(b"".join(map(bytes, replies)))
        self._peer = None

    def answer(self, request: Message) -> list[Message]:
        """What a well-behaved switch with empty tables says."""
        role_request = 24
        bodies = {
            wire.ECHO_REQUEST: request.body,
            wire.GET_CONFIG_REQUEST: struct.pack("!HH", 0, 0xffff),
            self.barrier_request: b"",
            role_request: request.body,
        }
        if request.type == wire.FEATURES_REQUEST:
            body = self._features()
        elif request.type == self.statistics_request:
            return self._statistics(request)
        elif request.type == wire.EXPERIMENTER:
            return [self.error(request, BAD_REQUEST, BAD_EXPERIMENTER)]
        elif request.type in bodies:
            body = bodies[request.type]
        else:
            return []
        return [request._replace(type=request.type + 1, body=body)]

    def _features(self) -> bytes:
        actions = 0xfff if self.version == "1.0" else 0
        body = struct.pack("!QIB3xII", self.dpid, 0, self.tables, 7, actions)
        return body if self.version == "1.3" else body + self._ports()

    def _ports(self) -> bytes:
        layout = "!H6s16s24x" if self.version == "1.0" else "!I4x6s2x16s32x"
        return b"".join(
            struct.pack(layout, port, b"\2\0" + port.to_bytes(4, "big"),
                        b"fake%d" % port)
            for port in range(1, self.ports + 1))

    def _table(self, number: int) -> bytes:
        """The statistics of an empty table that can do everything."""
        room = 1000000
        if self.version == "1.0":
            return struct.pack("!B3x32sII20x", number, b"", 0x3fffff, room)
        if self.version == "1.3":
            return struct.pack("!B23x", number)
        fields, actions, metadata = (1 << 36) - 1, 0x3ff9801, (1 << 64) - 1
        return struct.pack("!B7x32sQQIIQQQQIII20x", number, b"", fields,
                           fields, actions, actions, fields, fields, metadata,
                           metadata, 0x3e, 0, room)

    def _statistics(self, request: Message) -> list[Message]:
        kind = int.from_bytes(request.body[:2], "big")
        if kind == DESCRIPTION:
            body = struct.pack("256s256s256s32s256s", b"none", b"fake switch",
                               b"", b"", b"")
        elif kind == PORT_DESCRIPTION and self.version == "1.3":
            body = self._ports()
        elif self.ignore_statistics:
            return []
        elif kind == TABLE:
            body = b"".join(map(self._table, range(self.tables)))
        elif kind in LISTS:
            body = b""
        else:
            return [self.error(request, BAD_REQUEST, BAD_STATISTICS)]
        header = struct.pack("!H2x" if self.version == "1.0" else "!H6x", kind)
        return [request._replace(type=request.type + 1, body=header + body)]
