"""An OLT, between real network interfaces.

A frame from an ONU leaves the trunk with that ONU's VLAN pushed on it. A frame
from the trunk goes to the ONU whose VLAN it carries, without that tag. Nothing
goes straight from one ONU to another.

With --make it is managed over SNMP. An ONU is then online while its interface
has a carrier, and forwards nothing until it has been given a VLAN.
"""

import argparse
import fcntl
import selectors
import socket
import struct
from contextlib import suppress

from simulators.olt_makes import MAKES
from simulators.olt_model import Device, Onu

ETH_P_ALL = 3
ETH_P_8021Q = 0x8100
SOL_PACKET = 263
PACKET_AUXDATA = 8
TP_STATUS_VLAN_VALID = 1 << 4
AUXDATA = struct.Struct("=I12xHH")
TAG = struct.Struct("!HH")
TAG_OFFSET = 12
SIOCGIFFLAGS = 0x8913
IFF_RUNNING = 0x40
INTERFACE_FLAGS = struct.Struct("16sH22x")
CARRIER_INTERVAL = 0.05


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

    def has_carrier(self) -> bool:
        request = INTERFACE_FLAGS.pack(self.socket.getsockname()[0].encode(), 0)
        reply = fcntl.ioctl(self.socket, SIOCGIFFLAGS, request)
        return bool(INTERFACE_FLAGS.unpack(reply)[1] & IFF_RUNNING)

    def send(self, frame: bytes) -> None:
        with suppress(OSError):  # As on a wire, what cannot be sent is lost.
            self.socket.send(frame)


class Olt:
    def __init__(self, trunk: str, device: Device) -> None:
        self.selector = selectors.DefaultSelector()
        self._device = device
        self._trunk = Interface(trunk)
        self._lines: list[tuple[Onu, Interface]] = []
        self.selector.register(self._trunk.socket, selectors.EVENT_READ,
                               self._downstream)

    def add_onu(self, name: str, onu: Onu) -> None:
        interface = Interface(name)
        self._lines.append((onu, interface))
        self.selector.register(interface.socket, selectors.EVENT_READ,
                               lambda: self._upstream(onu, interface))

    def _upstream(self, onu: Onu, interface: Interface) -> None:
        frame = interface.receive()
        if frame and onu.vlan:
            onu.unis[0].count("in", len(frame))
            self._trunk.send(push_tag(frame, onu.vlan))

    def _downstream(self) -> None:
        vlan, frame = pop_tag(self._trunk.receive() or b"")
        for onu, interface in self._lines:
            if vlan and vlan == onu.vlan:
                onu.unis[0].count("out", len(frame))
                interface.send(frame)

    def _follow_carriers(self) -> None:
        for onu, interface in self._lines:
            carrier = interface.has_carrier()
            if carrier and not onu.plugged:
                self._device.plug(onu)
            elif onu.plugged and not carrier:
                self._device.unplug(onu)

    def run(self, managed: bool) -> None:
        agent = self._device.agent
        if managed:
            self.selector.register(agent.socket, selectors.EVENT_READ,
                                   agent.serve_one)
        while True:
            for key, _ in self.selector.select(CARRIER_INTERVAL):
                key.data()
            if managed:
                self._follow_carriers()


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("trunk", help="the interface to the head-end switch")
    parser.add_argument("--onu", nargs=2, action="append", default=[],
                        metavar=("INTERFACE", "VLAN"),
                        help="an ONU; give 0 for one that has no VLAN yet")
    parser.add_argument("--make", choices=MAKES)
    parser.add_argument("--port", type=int, default=0,
                        help="the agent's UDP port, on loopback")
    parser.add_argument("--trap-port", type=int, help="where traps go")
    parser.add_argument("--community", default="private")
    arguments = parser.parse_args()

    device = MAKES[arguments.make or "if-mib"](arguments.community,
                                               arguments.port)
    if arguments.trap_port:
        device.agent.trap_target = ("127.0.0.1", arguments.trap_port)
    olt = Olt(arguments.trunk, device)
    for interface, vlan in arguments.onu:
        onu = device.new_onu(vlan=int(vlan))
        onu.plugged = not arguments.make
        olt.add_onu(interface, onu)
    print("the OLT is forwarding", flush=True)
    olt.run(bool(arguments.make))


if __name__ == "__main__":
    main()
