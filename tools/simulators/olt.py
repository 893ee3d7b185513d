"""The data plane of an OLT, between real network interfaces.

A frame from an ONU leaves the trunk with that ONU's VLAN pushed on it. A frame
from the trunk goes to the ONU whose VLAN it carries, without that tag. Nothing
goes straight from one ONU to another.
"""

import argparse
import selectors
import socket
import struct
from contextlib import suppress

ETH_P_ALL = 3
ETH_P_8021Q = 0x8100
SOL_PACKET = 263
PACKET_AUXDATA = 8
TP_STATUS_VLAN_VALID = 1 << 4
AUXDATA = struct.Struct("=I12xHH")
TAG = struct.Struct("!HH")
TAG_OFFSET = 12


def push_tag(frame: bytes, tci: int, tpid: int = ETH_P_8021Q) -> bytes:
    return frame[:TAG_OFFSET] + TAG.pack(tpid, tci) + frame[TAG_OFFSET:]


def pop_tag(frame: bytes) -> tuple[int | None, bytes]:
    """Returns the outer VLAN, if there is one, and the frame without it."""
    end = TAG_OFFSET + TAG.size
    if len(frame) >= end:
        tpid, tci = TAG.unpack_from(frame, TAG_OFFSET)
        if tpid == ETH_P_8021Q:
            return tci & 0xfff, frame[:TAG_OFFSET] + frame[end:]
    return None, frame


class Interface:
    def __init__(self, name: str) -> None:
        self.socket = socket.socket(socket.AF_PACKET, socket.SOCK_RAW, 0)
        self.socket.setsockopt(SOL_PACKET, PACKET_AUXDATA, 1)
        self.socket.bind((name, ETH_P_ALL))

    def receive(self) -> bytes | None:
        """The frame as it was on the wire, or None if none came in."""
        try:
            frame, notes, _, address = self.socket.recvmsg(
                0xffff, socket.CMSG_SPACE(AUXDATA.size))
        except OSError:  # The link went down.
            return None
        if address[2] == socket.PACKET_OUTGOING:
            return None
        # The kernel takes the outer tag off, and reports it on the side.
        status, tci, tpid = AUXDATA.unpack(notes[0][2])
        if status & TP_STATUS_VLAN_VALID:
            return push_tag(frame, tci, tpid)
        return frame

    def send(self, frame: bytes) -> None:
        with suppress(OSError):  # As on a wire, what cannot be sent is lost.
            self.socket.send(frame)


class Olt:
    def __init__(self, trunk: str) -> None:
        self.selector = selectors.DefaultSelector()
        self._trunk = Interface(trunk)
        self._onus: dict[int | None, Interface] = {}
        self.selector.register(self._trunk.socket, selectors.EVENT_READ,
                               self._downstream)

    def add_onu(self, interface: str, vlan: int) -> None:
        onu = self._onus[vlan] = Interface(interface)
        self.selector.register(onu.socket, selectors.EVENT_READ,
                               lambda: self._upstream(onu, vlan))

    def _upstream(self, onu: Interface, vlan: int) -> None:
        if frame := onu.receive():
            self._trunk.send(push_tag(frame, vlan))

    def _downstream(self) -> None:
        vlan, frame = pop_tag(self._trunk.receive() or b"")
        if vlan in self._onus:
            self._onus[vlan].send(frame)

    def run(self) -> None:
        while True:
            for key, _ in self.selector.select():
                key.data()


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("trunk", help="the interface to the head-end switch")
    parser.add_argument("--onu", nargs=2, action="append", default=[],
                        metavar=("INTERFACE", "VLAN"))
    arguments = parser.parse_args()
    olt = Olt(arguments.trunk)
    for interface, vlan in arguments.onu:
        olt.add_onu(interface, int(vlan))
    print("the OLT is forwarding", flush=True)
    olt.run()


if __name__ == "__main__":
    main()
