"""The management side of each make of OLT, as its MIB describes it.

No real OLT's answer to a write has been seen. Where a MIB is silent these are
strict: the tables of an ONU's ports exist only while it is plugged in, and a
change of mode resets the PVID.
"""

from functools import partial
from typing import Any

from simulators.olt_model import (DOWN, IF_X_TABLE, OLT_ADDRESS, TAG, UP, VLANS,
                                  Device, Onu, Uni, integer)
from simulators.snmp import Commit, Gauge32, Oid, Refusal, Status, Value, oid

MPCP = oid("1.3.6.1.2.1.155.1.1.1.1")
PORT_IF_INDEX = oid("1.3.6.1.2.1.17.1.4.1.2")
STATIC_VLANS = oid("1.3.6.1.2.1.17.7.1.4.3.1")
PVID = oid("1.3.6.1.2.1.17.7.1.4.5.1.1")
EGRESS, UNTAGGED = 2, 4
UPLINK = 1


def set_mode(uni: Uni, mode: int) -> None:
    if mode != uni.mode:
        uni.mode, uni.pvid = mode, 1


class Dot3Epon(Device):
    """The standard MIBs. Each ONU is a port of a Q-BRIDGE."""

    wide_counters = True

    def __init__(self, *arguments: Any) -> None:
        super().__init__(*arguments)
        self.members: dict[int, dict[int, set[int]]] = {}
        self._link(None, 2, 0, OLT_ADDRESS, 0)
        self._link(None, 999, 0xffff, OLT_ADDRESS, 0)
        self.put(None, (*PORT_IF_INDEX, UPLINK), 1)
        self.put(None, (*PVID, UPLINK), Gauge32(1))
        self.add_vlan(1)

    def _link(self, onu: Onu | None, index: int, link: int, address: bytes,
              distance: int) -> None:
        for column, value in ((3, 1), (5, Gauge32(link)), (7, 3),
                              (10, Gauge32(distance))):
            self.put(onu, (*MPCP, column, index), value)
        self.put(onu, (*MPCP, 6, index), address)

    def add_vlan(self, vlan: int) -> None:
        """As an operator does, with the uplink as a tagged member."""
        self.members[vlan] = {EGRESS: {UPLINK}, UNTAGGED: set()}
        for column in EGRESS, UNTAGGED:
            self.put(None, (*STATIC_VLANS, column, vlan),
                     partial(self._bitmap, vlan, column),
                     partial(self._set_members, vlan, column))

    def _bitmap(self, vlan: int, column: int) -> bytes:
        ports = self.members[vlan][column]
        size = (max(ports, default=0) + 7) // 8
        return sum(1 << 8 * size - port for port in ports).to_bytes(size, "big")

    def _set_members(self, vlan: int, column: int, value: Value) -> Commit:
        if not isinstance(value, bytes):
            raise Refusal(Status.WRONG_TYPE)
        ports = {bit + 1 for bit in range(8 * len(value))
                 if value[bit // 8] & 0x80 >> bit % 8}

        def commit() -> None:
            members = {**self.members[vlan], column: ports}
            if not members[UNTAGGED] <= members[EGRESS]:
                raise Refusal(Status.COMMIT_FAILED)
            self.members[vlan] = members
            self._update_bridge()

        return commit

    def _set_pvid(self, onu: Onu, value: Value) -> Commit:
        vlan = integer(value, VLANS, Gauge32)
        if vlan not in self.members:
            raise Refusal(Status.INCONSISTENT_VALUE)

        def commit() -> None:
            onu.unis[0].mode, onu.unis[0].pvid = TAG, vlan
            self._update_bridge()

        return commit

    def bridge_port(self, onu: Onu) -> int:
        return UPLINK + 1 + self.onus.index(onu)

    def _update_bridge(self) -> None:
        for onu in self.onus:
            members = self.members.get(onu.unis[0].pvid)
            onu.member = bool(members and UPLINK in members[EGRESS]
                              and self.bridge_port(onu) in members[UNTAGGED])

    def publish(self, onu: Onu) -> None:
        if not onu.plugged:
            return
        super().publish(onu)
        self._link(onu, onu.if_index, onu.number, onu.address, 100)
        # The port's own row shows whoever spoke last.
        self.put(None, (*MPCP, 6, 2), onu.address)
        port = self.bridge_port(onu)
        self.put(onu, (*PORT_IF_INDEX, port), onu.if_index)
        self.put(onu, (*PVID, port), lambda: Gauge32(onu.unis[0].pvid),
                 partial(self._set_pvid, onu))


class Bdcom(Device):
    object_id = "1.3.6.1.4.1.3320.1.294.0"
    ROOT = oid("1.3.6.1.4.1.3320.101")
    COUNTERS = {3: "in octets", 5: "in broadcast", 6: "in multicast",
                7: "in unicast", 10: "in crc", 15: "out octets",
                16: "out broadcast", 17: "out multicast", 18: "out unicast"}

    def publish(self, onu: Onu) -> None:
        self.put(onu, (*IF_X_TABLE, 1, onu.if_index), onu.name)
        self.put(onu, (*self.ROOT, 10, 1, 1, 3, onu.if_index), onu.address)
        self.put(onu, (*self.ROOT, 10, 1, 1, 26, onu.if_index),
                 3 if onu.plugged else 2)
        for number, uni in enumerate(onu.unis if onu.plugged else [], 1):
            self._publish_uni(onu, uni, (onu.if_index, number))

    def _publish_uni(self, onu: Onu, uni: Uni, row: Oid) -> None:
        table = (*self.ROOT, 12, 1, 1)
        self.put(onu, (*table, 18, *row), lambda: uni.mode,
                 lambda value: partial(set_mode, uni,
                                       integer(value, (0, 1, 2, 3, 4, 253))))
        self.put_number(onu, (*table, 3, *row), uni, "pvid", VLANS)
        self.put_switch(onu, (*table, 7, *row), uni)
        for column, name in self.COUNTERS.items():
            self.put_count(onu, (*self.ROOT, 12, 2, 1, column, *row),
                           partial(uni.counts.__getitem__, name))

    def announce(self, onu: Onu) -> None:
        self.agent.notify((*self.ROOT, 18, 4, 1), [
            ((*self.ROOT, 10, 1, 1, 3, onu.if_index), onu.address)])


class Nscrtv(Device):
    object_id = "1.3.6.1.4.1.17409"
    ROOT = oid("1.3.6.1.4.1.17409.2.3")

    def publish(self, onu: Onu) -> None:
        device = 1 << 24 | (12 + onu.pon) << 8 | onu.number
        table = (*self.ROOT, 4, 1, 1)
        self.put(onu, (*table, 7, device), onu.address)
        self.put(onu, (*table, 8, device), lambda: UP if onu.online else DOWN)
        self.put_switch(onu, (*table, 9, device), onu)
        if onu.plugged:
            # The ONU as a whole, and the PON port: neither is a user's port.
            self.put(onu, (*self.ROOT, 7, 3, 1, 1, 8, device, 0, 0), 0)
            self.put(onu, (*self.ROOT, 7, 3, 1, 1, 7, device, 0, 0), 1)
            for row in (device, 0, 0), (device & ~0xff, 0, 0):
                self.put_count(onu, (*self.ROOT, 10, 1, 1, 4, *row), lambda: 9)
            for number, uni in enumerate(onu.unis, 1):
                self._publish_uni(onu, uni, (device, 0, number))

    def _publish_uni(self, onu: Onu, uni: Uni, row: Oid) -> None:
        def total(*names: str) -> int:
            return sum(uni.counts[name] for name in names)

        table = (*self.ROOT, 7, 3, 1, 1)
        self.put(onu, (*table, 8, *row), lambda: uni.mode,
                 lambda value: partial(set_mode, uni, integer(value, range(6))))
        self.put_number(onu, (*table, 7, *row), uni, "pvid", VLANS)
        for column, way in (4, "in"), (26, "out"):
            frames = (f"{way} {kind}cast" for kind in ("uni", "multi", "broad"))
            self.put_count(onu, (*self.ROOT, 10, 1, 1, column, *row),
                           partial(total, f"{way} octets"))
            self.put_count(onu, (*self.ROOT, 10, 1, 1, column + 1, *row),
                           partial(total, *frames))


class Vsol(Device):
    """Its tables are read-only. Writes go through two groups of scalars."""

    object_id = "1.3.6.1.4.1.37950.1.1.5.10.14.1"
    wide_counters = True
    ROOT = oid("1.3.6.1.4.1.37950.1.1.5.12")
    MODE, PVID = 1, 2

    def __init__(self, *arguments: Any) -> None:
        super().__init__(*arguments)
        self._scalars: dict[tuple[int, int], int] = {}
        self._unis: dict[Oid, tuple[Onu, Uni]] = {}
        choosers = {1: range(1, 65), 2: range(1, 65), 3: range(1, 25)}
        for group, more in ((self.MODE, {4: range(1, 6)}),
                            (self.PVID, {4: range(1, 4096), 5: range(8),
                                         6: range(1, 2)})):
            for number, allowed in {**choosers, **more}.items():
                self._add_scalar(group, number, allowed)

    def _add_scalar(self, group: int, number: int, allowed: range) -> None:
        self._scalars[group, number] = 0
        self.put(None, (*self.ROOT, 5, 2, 10, group, number, 0),
                 lambda: self._scalars[group, number],
                 lambda value: partial(self._set_scalar, group, number,
                                       integer(value, allowed)))

    def _chosen(self, group: int) -> Uni:
        row = tuple(self._scalars[group, number] for number in (1, 2, 3))
        if row not in self._unis or not self._unis[row][0].plugged:
            raise Refusal(Status.COMMIT_FAILED)
        return self._unis[row][1]

    def _set_scalar(self, group: int, number: int, value: int) -> None:
        self._scalars[group, number] = value
        if (group, number) == (self.MODE, 4):
            set_mode(self._chosen(group), value - 1)
        elif (group, number) == (self.PVID, 6):
            self._chosen(group).pvid = self._scalars[group, 4]

    def publish(self, onu: Onu) -> None:
        super().publish(onu)
        for number, uni in enumerate(onu.unis if onu.plugged else [], 1):
            row = (onu.pon, onu.number, number)
            self._unis[row] = onu, uni
            for column, attribute in (4, "mode"), (5, "pvid"):
                self.put(onu, (*self.ROOT, 5, 1, 10, 1, column, *row),
                         partial(getattr, uni, attribute))


MAKES: dict[str, type[Device]] = {
    "if-mib": Device, "dot3-epon": Dot3Epon, "bdcom": Bdcom, "nscrtv": Nscrtv,
    "vsol": Vsol}
