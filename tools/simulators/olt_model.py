"""What all makes of simulated OLT have: ONUs, their settings, and IF-MIB."""

from collections import Counter
from dataclasses import dataclass, field
from functools import partial
from typing import Callable, Container

from simulators.snmp import (Agent, Commit, Counter32, Counter64, Mib, Oid,
                             Refusal, Status, User, Value, oid)
from simulators.snmp.mib import Source

SYSTEM = oid("1.3.6.1.2.1.1")
IF_TABLE = oid("1.3.6.1.2.1.2.2.1")
IF_X_TABLE = oid("1.3.6.1.2.1.31.1.1.1")
LINK_DOWN, LINK_UP = oid("1.3.6.1.6.3.1.1.5.3"), oid("1.3.6.1.6.3.1.1.5.4")

OLT_ADDRESS = bytes.fromhex("0a0100000000")
ONUS_ON_A_PON = 64
UP, DOWN = 1, 2
TRANSPARENT, TAG = 0, 1
VLANS = range(1, 4095)


@dataclass
class Uni:
    """A user port of an ONU."""

    mode: int = TRANSPARENT
    pvid: int = 1
    enabled: bool = True
    counts: Counter[str] = field(default_factory=Counter)

    def count(self, way: str, size: int, kind: str = "unicast",
              frames: int = 1) -> None:
        """'way' is "in" from the subscriber, or "out"."""
        self.counts[f"{way} octets"] += size
        self.counts[f"{way} {kind}"] += frames


@dataclass(eq=False)
class Onu:
    address: bytes
    pon: int
    number: int
    name: str | bytes
    unis: list[Uni]
    plugged: bool = False
    enabled: bool = True
    member: bool = True  # Whether the OLT's bridge lets its VLAN through.
    rows: list[Oid] = field(default_factory=list)

    @property
    def if_index(self) -> int:
        return 1000 * self.pon + self.number

    @property
    def online(self) -> bool:
        return self.plugged and self.enabled

    @property
    def vlan(self) -> int | None:
        """The VLAN that carries the frames of its first port, if any does."""
        uni = self.unis[0]
        passes = self.online and self.member and uni.enabled
        return uni.pvid if passes and uni.mode == TAG else None

    def total(self, name: str) -> int:
        return sum(uni.counts[name] for uni in self.unis)


def integer(value: Value, allowed: Container[int],
            kind: type[int] = int) -> int:
    if not isinstance(value, int) or type(value) is not kind:
        raise Refusal(Status.WRONG_TYPE)
    if value not in allowed:
        raise Refusal(Status.WRONG_VALUE)
    return int(value)


class Device:
    """An OLT that answers only IF-MIB. Makes add their tables in publish()."""

    object_id = "1.3.6.1.4.1.8072.9999.9999"
    wide_counters = False

    def __init__(self, login: str | User = "private", port: int = 0) -> None:
        self.mib = Mib()
        self.agent = Agent(self.mib, login, port=port)
        self.onus: list[Onu] = []
        self._setters: dict[Oid, Callable[[Value], Commit]] = {}
        self.mib.writable((1,), self._write)
        self.mib.put((*SYSTEM, 1, 0), "a simulated OLT")
        self.mib.put((*SYSTEM, 2, 0), oid(self.object_id))
        for index, name in (1, "GE0/1"), (2, "EPON0/1"):
            self.mib.put((*IF_TABLE, 2, index), " ")
            self.mib.put((*IF_TABLE, 6, index), OLT_ADDRESS)
            self.mib.put((*IF_TABLE, 7, index), UP)
            self.mib.put((*IF_TABLE, 8, index), UP)
            self.mib.put((*IF_X_TABLE, 1, index), name)

    def _write(self, index: Oid, value: Value) -> Commit:
        if setter := self._setters.get((1, *index)):
            return setter(value)
        exists = isinstance(self.mib.get((1, *index)), int | bytes | str)
        raise Refusal(Status.NOT_WRITABLE if exists else Status.NO_CREATION)

    def put(self, onu: Onu | None, name: Oid, source: Source,
            setter: Callable[[Value], Commit] | None = None) -> None:
        """A variable, which goes when its ONU is next published."""
        self.mib.put(name, source)
        if onu:
            onu.rows.append(name)
        if setter:
            self._setters[name] = setter

    def put_number(self, onu: Onu, name: Oid, holder: object, attribute: str,
                   allowed: Container[int]) -> None:
        self.put(onu, name, partial(getattr, holder, attribute),
                 lambda value: partial(setattr, holder, attribute,
                                       integer(value, allowed)))

    def put_switch(self, onu: Onu, name: Oid, holder: Onu | Uni) -> None:
        self.put(onu, name, lambda: UP if holder.enabled else DOWN,
                 lambda value: partial(setattr, holder, "enabled",
                                       integer(value, (UP, DOWN)) == UP))

    def put_count(self, onu: Onu, name: Oid, read: Callable[[], int],
                  wide: bool = True) -> None:
        self.put(onu, name, lambda: (Counter64(read() % 2**64) if wide
                                     else Counter32(read() % 2**32)))

    def new_onu(self, unis: int = 1, vlan: int = 0) -> Onu:
        """Makes one, at the next free place. It is not plugged in yet."""
        pon, number = divmod(len(self.onus), ONUS_ON_A_PON)
        address = OLT_ADDRESS[:3] + (len(self.onus) + 1).to_bytes(3, "big")
        ports = [Uni(TAG, vlan) if vlan else Uni() for _ in range(unis)]
        self.onus.append(Onu(address, pon + 1, number + 1,
                             f"EPON0/{pon + 1}:{number + 1}", ports))
        return self.onus[-1]

    def plug(self, onu: Onu | None = None) -> Onu:
        return self._set_plugged(onu or self.new_onu(), True)

    def unplug(self, onu: Onu) -> None:
        self._set_plugged(onu, False)

    def _set_plugged(self, onu: Onu, plugged: bool) -> Onu:
        with self.agent.lock:
            self.delete(onu)
            onu.plugged = plugged
            self.publish(onu)
            self.announce(onu)
        return onu

    def delete(self, onu: Onu) -> None:
        """As when an operator takes it off the OLT's list."""
        with self.agent.lock:
            onu.plugged = False
            while onu.rows:
                self._setters.pop(onu.rows[-1], None)
                self.mib.remove(onu.rows.pop())

    def announce(self, onu: Onu) -> None:
        self.agent.notify(LINK_UP if onu.plugged else LINK_DOWN,
                          [((*IF_TABLE, 1, onu.if_index), onu.if_index)])

    def publish(self, onu: Onu) -> None:
        index = onu.if_index
        self.put(onu, (*IF_X_TABLE, 1, index), onu.name)
        self.put(onu, (*IF_TABLE, 2, index), onu.name)
        self.put(onu, (*IF_TABLE, 6, index), onu.address)
        self.put_switch(onu, (*IF_TABLE, 7, index), onu)
        self.put(onu, (*IF_TABLE, 8, index), lambda: UP if onu.online else DOWN)

        narrow = {"in octets": (*IF_TABLE, 10), "in unicast": (*IF_TABLE, 11),
                  "in multicast": (*IF_X_TABLE, 2),
                  "in broadcast": (*IF_X_TABLE, 3),
                  "out octets": (*IF_TABLE, 16), "out unicast": (*IF_TABLE, 17),
                  "out multicast": (*IF_X_TABLE, 4),
                  "out broadcast": (*IF_X_TABLE, 5)}
        for wide_column, (name, column) in enumerate(narrow.items(), 6):
            read = partial(onu.total, name)
            self.put_count(onu, (*column, index), read, wide=False)
            if self.wide_counters:
                self.put_count(onu, (*IF_X_TABLE, wide_column, index), read)
