"""OpenFlow framing, for peers that must not depend on a parser."""

import socket
import struct
from typing import NamedTuple

WIRE_VERSIONS = {"1.0": 1, "1.2": 3, "1.3": 4}
VERSIONS = tuple(WIRE_VERSIONS)
HEADER = struct.Struct("!BBHI")

# The message types that all versions number alike.
(HELLO, ERROR, ECHO_REQUEST, ECHO_REPLY, EXPERIMENTER, FEATURES_REQUEST,
 FEATURES_REPLY, GET_CONFIG_REQUEST, GET_CONFIG_REPLY, SET_CONFIG, PACKET_IN,
 FLOW_REMOVED, PORT_STATUS, PACKET_OUT, FLOW_MOD) = range(15)


class Message(NamedTuple):
    version: int
    type: int
    xid: int
    body: bytes = b""

    def __bytes__(self) -> bytes:
        return HEADER.pack(self.version, self.type,
                           HEADER.size + len(self.body), self.xid) + self.body


def read_exactly(peer: socket.socket, size: int) -> bytes:
    """Raises EOFError if the peer hangs up first."""
    data = b""
    while len(data) < size:
        try:
            part = peer.recv(size - len(data))
        except ConnectionResetError:
            part = b""
        if not part:
            raise EOFError("the peer closed the connection")
        data += part
    return data


def read_message(peer: socket.socket) -> Message:
    version, kind, size, xid = HEADER.unpack(read_exactly(peer, HEADER.size))
    if size < HEADER.size:
        raise ValueError(f"a message claims to be {size} bytes long")
    return Message(version, kind, xid, read_exactly(peer, size - HEADER.size))


def hello(version: str) -> Message:
    """Offers just this version, where the version has a way to say so."""
    number = WIRE_VERSIONS[version]
    bitmap = struct.pack("!HHI", 1, 8, 1 << number)
    return Message(number, HELLO, 0, bitmap if version == "1.3" else b"")
