"""A CMTS between real network interfaces, with SNMP and SSH.

A modem is plugged in while its interface has a link. It then asks for an
address, which the CMTS relays, and is online once it has one. The frames of the
hosts behind it pass only while it is online and mapped to a VLAN.
"""

import argparse
import json
import selectors
import socket
import struct
import sys
import time
from contextlib import suppress
from functools import partial
from pathlib import Path

from simulators.cmts import OFFLINE, ONLINE, RANGING, Cmts, SshServer
from simulators.cmts.device import CABLE_INTERFACE, Modem
from simulators.olt import Interface, pop_tag, push_tag

TICK = 0.2

DHCP_PORT = 67
BOOTP = struct.Struct("!4BI4x4s4s4s4s16s192x4s")
COOKIE = bytes.fromhex("63825363")
NOWHERE = bytes(4)
DISCOVER, OFFER, REQUEST, ACKNOWLEDGE = 1, 2, 3, 5


def option(code: int, value: bytes) -> bytes:
    return bytes([code, len(value)]) + value


def find_option(options: bytes, wanted: int) -> bytes:
    while len(options) > 2 and options[0] != wanted:
        options = options[2 + options[1] if options[0] else 1:]
    return options[2:2 + options[1]] if len(options) > 2 else b""


class Relay:
    """The modems' side of DHCP, as it looks after the CMTS's relay."""

    def __init__(self, cmts: Cmts, address: str, server: str) -> None:
        self.cmts = cmts
        self.address = socket.inet_aton(address)
        self.server = server
        self.socket = socket.socket(type=socket.SOCK_DGRAM)
        self.socket.bind((address, DHCP_PORT))

    def send(self, modem: Modem, kind: int, more: bytes = b"") -> None:
        circuit = struct.pack("!I", 1 << 31 | CABLE_INTERFACE)
        message = b"".join([
            BOOTP.pack(1, 1, 6, 1, modem.index, NOWHERE, NOWHERE, NOWHERE,
                       self.address, modem.octets, COOKIE),
            option(53, bytes([kind])), option(60, b"docsis3.0:"),
            option(61, b"\1" + modem.octets), more,
            option(82, option(1, circuit) + option(2, modem.octets)), b"\xff"])
        with suppress(OSError):
            self.socket.sendto(message, (self.server, DHCP_PORT))

    def receive(self) -> None:
        message = self.socket.recv(2048)
        *_, offered, _, _, client, _ = BOOTP.unpack_from(message)
        options = message[BOOTP.size:]
        modem = self.cmts.modems.get(client[:6].hex(":"))
        if not modem or modem.state != RANGING:
            return
        if find_option(options, 53) == bytes([OFFER]):
            self.send(modem, REQUEST, option(50, offered)
                      + option(54, find_option(options, 54)))
        elif find_option(options, 53) == bytes([ACKNOWLEDGE]):
            self.cmts.set_state(modem.mac, ONLINE)
            print(f"{modem.mac} is online at {socket.inet_ntoa(offered)}")


class Cable:
    def __init__(self, cmts: Cmts, relay: Relay, trunk: str,
                 modems: dict[str, str]) -> None:
        self.cmts = cmts
        self.relay = relay
        self.trunk = Interface(trunk)
        self.lines = {mac: Interface(name) for name, mac in modems.items()}
        self.selector = selectors.DefaultSelector()
        handlers = {relay.socket: relay.receive,
                    self.trunk.socket: self._downstream,
                    **{line.socket: partial(self._upstream, mac)
                       for mac, line in self.lines.items()}}
        for source, handler in handlers.items():
            self.selector.register(source, selectors.EVENT_READ, handler)

    def _upstream(self, mac: str) -> None:
        frame, vlan = self.lines[mac].receive(), self.cmts.vlan_of(mac)
        if frame and vlan:
            self.cmts.modems[mac].up.count(frame)
            self.trunk.send(push_tag(frame, vlan))

    def _downstream(self) -> None:
        vlan, frame = pop_tag(self.trunk.receive() or b"")
        for mac, line in self.lines.items():
            if vlan and self.cmts.vlan_of(mac) == vlan:
                self.cmts.modems[mac].down.count(frame)
                line.send(frame)

    def _follow_link(self, mac: str) -> None:
        modem = self.cmts.modems.get(mac)
        state = modem.state if modem else OFFLINE
        if self.lines[mac].has_carrier():
            if state != ONLINE:
                self.relay.send(self.cmts.set_state(mac, RANGING), DISCOVER)
        elif state != OFFLINE:
            self.cmts.set_state(mac, OFFLINE)
            print(f"{mac} is offline")

    def run(self) -> None:
        while True:
            for mac in self.lines:
                self._follow_link(mac)
            end = time.monotonic() + TICK
            while (left := end - time.monotonic()) > 0:
                for key, _ in self.selector.select(left):
                    key.data()


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("trunk", help="the interface to the switch")
    parser.add_argument("--modem", nargs=2, action="append", default=[],
                        metavar=("INTERFACE", "MAC"))
    parser.add_argument("--relay", nargs=2, required=True,
                        metavar=("ADDRESS", "SERVER"),
                        help="its own address on the trunk, and DHCP's")
    parser.add_argument("--address", default="127.0.0.1",
                        help="for SNMP and SSH")
    parser.add_argument("--traps", metavar="ADDRESS")
    parser.add_argument("--write-config", type=Path, metavar="FILE",
                        help='for the "snmp" and "cli" sections')
    arguments = parser.parse_args()

    cmts = Cmts(host=arguments.address, port=161)
    cmts.agent.trap_target = arguments.traps and (arguments.traps, 162)
    cmts.agent.start()
    cmts.ios.enable_password = "let me in"
    cmts.ios.on_change = lambda command: print(f"configured: {command}")
    server = SshServer(cmts.ios, arguments.address, 22)
    cable = Cable(cmts, Relay(cmts, *arguments.relay), arguments.trunk,
                  dict(arguments.modem))
    if arguments.write_config:
        arguments.write_config.write_text(json.dumps(
            {"snmp": cmts.agent.config(), "cli": server.config()}))
    print("the CMTS is forwarding")
    cable.run()


if __name__ == "__main__":
    sys.stdout.reconfigure(line_buffering=True)  # type: ignore[attr-defined]
    main()
