"""The modems of a CMTS, and its MIBs."""

from dataclasses import dataclass, field
from functools import partial
from typing import Iterable

from simulators.cmts.ios import Ios, dotted
from simulators.snmp import (Agent, Commit, Counter32, Counter64, Mib, Oid,
                             Refusal, Status, User, Value, oid)

# The state in DOCS-IF-MIB, in DOCS-IF3-MIB and in Cisco's own.
State = tuple[int, int, int]
OFFLINE = (1, 1, 1)
RANGING = (2, 2, 2)
ONLINE = (6, 8, 12)

IF_STATUS = oid("1.3.6.1.2.1.10.127.1.3.3.1")
IF3_STATUS = oid("1.3.6.1.4.1.4491.2.1.20.1.3.1")
CISCO = oid("1.3.6.1.4.1.9.9.116")
CISCO_STATE = (*CISCO, 1, 3, 2, 1, 1)
RESET = (*CISCO, 1, 3, 1, 1, 8)
ON_OFF_TRAP = (*CISCO, 2, 0, 1)
CABLE_INTERFACE = 7
DOWN, UP = 1, 2

# Each tree of service flows: its root, its column of directions, its counters.
QOS_TREES = {
    "qos": (oid("1.3.6.1.2.1.10.127.7"), 7, Counter32),
    "ietf-qos": (oid("1.3.6.1.2.1.127"), 3, Counter64),
    "qos3": (oid("1.3.6.1.4.1.4491.2.1.21"), 7, Counter64),
}


@dataclass
class Flow:
    packets: int = 0
    octets: int = 0
    policed: int = 0

    def count(self, frame: bytes) -> None:
        self.packets += 1
        self.octets += len(frame)


@dataclass
class Modem:
    mac: str
    index: int
    state: State = OFFLINE
    resets: int = 0
    up: Flow = field(default_factory=Flow)
    down: Flow = field(default_factory=Flow)

    @property
    def octets(self) -> bytes:
        return bytes.fromhex(self.mac.replace(":", ""))


class Cmts:
    """'mibs' has any of "if", "if3" and the keys of QOS_TREES."""

    def __init__(self, mibs: Iterable[str] = ("if", "if3", "qos3"),
                 login: str | User = "private", host: str = "127.0.0.1",
                 port: int = 0) -> None:
        self.mibs = set(mibs)
        self.mib = Mib()
        self.agent = Agent(self.mib, login, host, port)
        self.ios = Ios()
        self.modems: dict[str, Modem] = {}
        self.mib.put(oid("1.3.6.1.2.1.1.1.0"), "a simulated CMTS")
        self.mib.writable(RESET, self._reset)

    def set_state(self, mac: str, state: State) -> Modem:
        """Adds the modem, if it is new."""
        with self.agent.lock:
            if mac not in self.modems:
                self.modems[mac] = Modem(mac, 1000 + len(self.modems))
                self._add_rows(self.modems[mac])
            modem = self.modems[mac]
            was_online, modem.state = modem.state == ONLINE, state
            if was_online != (state == ONLINE):
                self.agent.notify(ON_OFF_TRAP, [
                    ((*IF_STATUS, 2, modem.index), modem.octets),
                    ((*CISCO_STATE, modem.index), state[2])])
        return modem

    def vlan_of(self, mac: str) -> int | None:
        """The VLAN on the trunk that the modem's frames pass on, if any."""
        modem = self.modems.get(mac)
        interface, vlan = self.ios.maps.get(dotted(mac), ("", 0))
        passes = (modem and modem.state == ONLINE
                  and interface == self.ios.interfaces[0])
        return vlan if passes else None

    def _add_rows(self, modem: Modem) -> None:
        if "if" in self.mibs:
            self.mib.put((*IF_STATUS, 2, modem.index), modem.octets)
            self.mib.put((*IF_STATUS, 9, modem.index), lambda: modem.state[0])
        if "if3" in self.mibs:
            self.mib.put((*IF3_STATUS, 2, modem.index), modem.octets)
            self.mib.put((*IF3_STATUS, 6, modem.index), lambda: modem.state[1])
        self.mib.put((*CISCO_STATE, modem.index), lambda: modem.state[2])
        self.mib.put((*RESET, *modem.octets), 2)
        for tree in self.mibs & QOS_TREES.keys():
            self._add_flow(tree, modem, DOWN, modem.down)
            self._add_flow(tree, modem, UP, modem.up)

    def _add_flow(self, tree: str, modem: Modem, direction: int,
                  flow: Flow) -> None:
        root, direction_column, counter = QOS_TREES[tree]
        flow_id = 2 * modem.index + direction
        index = (CABLE_INTERFACE, flow_id)

        def read(name: str, kind: type[int]) -> int:
            bits = 32 if kind is Counter32 else 64
            return kind(getattr(flow, name) % 2**bits)

        self.mib.put((*root, 1, 11, 1, 3, *modem.octets, flow_id),
                     CABLE_INTERFACE)
        self.mib.put((*root, 1, 3, 1, direction_column, *index), direction)
        for column, name, kind in ((1, "packets", counter),
                                   (2, "octets", counter),
                                   (6, "policed", Counter32)):
            self.mib.put((*root, 1, 4, 1, column, *index),
                         partial(read, name, kind))

    def _reset(self, index: Oid, value: Value) -> Commit:
        modem = self.modems.get(":".join(f"{part:02x}" for part in index))
        if not modem:
            raise Refusal(Status.NO_CREATION)
        if type(value) is not int or value not in (1, 2):
            raise Refusal(Status.WRONG_VALUE)
        return partial(setattr, modem, "resets", modem.resets + (value == 1))
