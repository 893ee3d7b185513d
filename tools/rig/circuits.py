"""A controller for OpenFlow 1.0's circuit addendum and ADVA's messages.
Frequencies are in GHz."""

import struct
from typing import Callable, Iterable, NamedTuple

from rig import wire
from rig.address import Address
from rig.client import Client

CFLOW_MOD, CPORT_STATUS, BARRIER_REQUEST = 0xff, 0xfe, 18
ADD, MODIFY, MODIFY_STRICT, DELETE, DELETE_STRICT = range(5)
ADDED, DELETED, MODIFIED, UNUSABLE, USE_CHANGED = 0, 1, 2, 254, 255
ADVA = 0x41445641
CONSTRAINTS, EQUALIZE, MANAGEMENT_INFO = 0, 2, 4
ANY_PORT = 0xffff

# Errors, as type and code.
IN_USE, BAD_WAVELENGTH = (0xffff, 1), (0xffff, 2)
(NO_PORT, UNREACHABLE, FORBIDDEN, DEVICE_FAILED, TOO_MANY, NOT_SUPPORTED,
 NO_CIRCUIT) = ((0xffff, code) for code in range(0x100, 0x107))

GHZ_100, C_BAND, SHOWS_SUPPORTED = 1 << 1, 1 << 2, 1 << 5
PORT = struct.Struct("!H6s16s6IIHHQH6x")

Error = tuple[int, int]
Connect = tuple[int, int, int]  # Two ports, and a frequency or 0 for any.


def bitmap(frequency: int) -> int:
    flags = C_BAND | (0 if frequency % 100 else GHZ_100)
    return flags | (frequency and 1 << 10 + (196700 - frequency) // 100)


def frequencies(bits: int) -> set[int]:
    top = (196700 if bits & C_BAND else 190700) - (0 if bits & GHZ_100 else 50)
    return {top - 100 * step for step in range(54) if bits >> 10 + step & 1}


class Port(NamedTuple):
    number: int
    name: str
    down: bool
    peer: tuple[int, int]  # A datapath id and a port.
    supported: set[int]
    used: set[int]


def parse_port(data: bytes) -> tuple[Port, bytes]:
    """Returns the rest too."""
    number, _, name, _, state, *_, peer_port, peer, n = PORT.unpack_from(data)
    port = Port(number, name.rstrip(b"\0").decode(), bool(state & 1),
                (peer, peer_port), set(), set())
    for bits in struct.unpack_from(f"!{n}Q", data, PORT.size):
        (port.supported if bits & SHOWS_SUPPORTED
         else port.used).update(frequencies(bits))
    return port, data[PORT.size + 8 * n:]


def parse_error(body: bytes) -> Error:
    kind, code = struct.unpack_from("!HH", body)
    return kind, code


class Refused(Exception):
    def __init__(self, error: Error) -> None:
        super().__init__(f"OpenFlow error type {error[0]:#x}, "
                         f"code {error[1]:#x}")
        self.error = error


class CircuitClient:
    def __init__(self, address: Address) -> None:
        self.client = Client.dial(address, "1.0")
        self.statuses: list[tuple[int, Port]] = []

    def close(self) -> None:
        self.client.close()

    def _receive(self) -> wire.Message:
        message = self.client.receive_raw()
        if message.type == CPORT_STATUS:
            self.statuses.append((message.body[0],
                                  parse_port(message.body[8:])[0]))
        return message

    def _request(self, kind: int, body: bytes = b"") -> bytes:
        xid = self.client.send(self.client.raw(kind, body))
        while (reply := self._receive()).xid != xid:
            pass
        if reply.type == wire.ERROR:
            raise Refused(parse_error(reply.body))
        return reply.body

    def wait_status(self, wanted: Callable[[int, Port], object]) -> Port:
        """Takes the statuses up to the first that is wanted."""
        while True:
            while self.statuses:
                reason, port = self.statuses.pop(0)
                if wanted(reason, port):
                    return port
            self._receive()

    def ports(self) -> dict[int, Port]:
        body = self._request(wire.FEATURES_REQUEST)
        ports, rest = {}, body[24:]
        for _ in range(body[13]):
            port, rest = parse_port(rest)
            ports[port.number] = port
        if rest:
            raise ValueError("the features reply goes on after its ports")
        return ports

    def cflow_mod(self, command: int, connects: Iterable[Connect],
                  timeout: int = 0) -> wire.Message:
        listed = list(connects)
        arrays = b"".join(struct.pack("!H6xQ", each[end], bitmap(each[2]))
                          for end in (0, 1) for each in listed)
        return self.client.raw(CFLOW_MOD, struct.pack(
            "!HH4xHH4x", command, timeout, 0x0f, len(listed)) + arrays)

    def errors(self, *messages: wire.Message) -> list[Error]:
        """Sends messages and a barrier, and returns the errors up to it."""
        xid = self.client.send(*messages, self.client.raw(BARRIER_REQUEST))
        errors: list[Error] = []
        while (reply := self._receive()).xid != xid:
            if reply.type == wire.ERROR:
                errors.append(parse_error(reply.body))
        return errors

    def change(self, command: int, *connects: Connect,
               timeout: int = 0) -> Error | None:
        errors = self.errors(self.cflow_mod(command, connects, timeout))
        return errors[0] if errors else None

    def vendor(self, subtype: int, body: bytes = b"") -> bytes:
        """Returns the body of the reply, or raises Refused."""
        reply = self._request(wire.EXPERIMENTER,
                              struct.pack("!II", ADVA, subtype) + body)
        if reply[:8] != struct.pack("!II", ADVA, subtype + 1):
            raise ValueError(f"not the reply to {subtype}: {reply.hex()}")
        return reply[8:]

    def equalize(self, start: int, end: int, frequency: int) -> int:
        """Returns the result, which is 0 if light passes."""
        return self.vendor(EQUALIZE,
                           struct.pack("!HHI4x", start, end, frequency))[8]

    def constraints(self) -> dict[int, list[int]]:
        body = self.vendor(CONSTRAINTS)
        words = list(struct.unpack(f"!{len(body) // 2 - 8}H", body[16:]))
        reach = {}
        for _ in range(int.from_bytes(body[8:12], "big")):
            port, n, *words = words
            reach[port], words = words[:n], words[n:]
        return reach


def plain_port(port: int, frequency: int) -> int:
    """The number that a wavelength on a port has in plain mode."""
    block = port if port < 1001 else port - 900
    return 100 * block + (frequency - 191200) // 50
