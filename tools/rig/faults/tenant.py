"""A tenant that keeps changing rules, and knows what it has been promised."""

import random
from dataclasses import dataclass
from typing import Any, Callable

from rig import wire
from rig.address import Address
from rig.client import Client, Message
from rig.ovs import Bridge, Frames
from rig.traffic import Stream, Traffic, udp

N_KEYS = 8
STEADY_PORT = 7
TABLE = 1


class Broken(Exception):
    """A promise was not kept."""


@dataclass(frozen=True)
class Port:
    """A port of the virtual switch, and what it is on the bridge."""
    number: int
    real: int
    vlan: int = 0


@dataclass(frozen=True)
class Rule:
    cookie: int
    exit: Port
    by_group: bool


class Tenant:
    """Table 0 sends all from its first port on to table 1. That has a steady
    rule, and up to N_KEYS that come and go, each for a UDP port of its own."""

    def __init__(self, name: str, index: int, bridge: Bridge, target: str,
                 ports: list[Port], rng: random.Random) -> None:
        self.name = name
        self.bridge = bridge
        self.target = target
        self.entrance, *self.exits = ports
        self.rng = rng
        first = 1000 * (index + 1)
        self.priorities = {key: rng.randrange(1, 60000)
                           for key in range(first, first + N_KEYS)}
        self.n_acknowledged = 0
        self._n_changes = 0

        # What each key was last known to be, and each change since then.
        self._known: dict[int, Rule | None] = dict.fromkeys(self.priorities)
        self._pending: list[tuple[int, int, Rule | None]] = []
        self._client: Client | None = None

    @property
    def client(self) -> Client:
        assert self._client
        return self._client

    def connect(self, address: Address) -> None:
        self.close()
        self._client = Client.dial(address)

    def close(self) -> None:
        if self._client:
            self._client.close()
        self._client = None

    def _frame(self, key: int, port: Port) -> bytes:
        return udp(self.target, key, port.vlan)

    def _outcome(self, key: int, exit: Port | None) -> Frames:
        return {exit.real: [self._frame(key, exit)]} if exit else {}

    def stream(self) -> Stream:
        return Stream(self.bridge, self.entrance.real,
                      self._frame(STEADY_PORT, self.entrance),
                      self._outcome(STEADY_PORT, self.exits[0]))

    def _flow_mod(self, key: int, priority: int, **keys: Any) -> Message:
        return self.client.flow_mod(
            {"eth_type": 0x800, "ip_proto": 17, "udp_dst": key},
            table_id=TABLE, priority=priority, **keys)

    def _group_mod(self, command: int, group: int,
                   exit: Port | None = None) -> Message:
        client = self.client
        buckets = [client.parser.OFPBucket(
            actions=[client.output(exit.number)])] if exit else []
        return client.parser.OFPGroupMod(client, command, client.ofp.OFPGT_ALL,
                                         group, buckets)

    def _to_group(self, group: int) -> list[Message]:
        return [self.client.parser.OFPActionGroup(group)]

    def set_up(self) -> None:
        client = self.client
        # A group that is gone again, so that the steady one is not the first.
        client.apply(
            self._group_mod(client.ofp.OFPGC_ADD, 2, self.exits[1]),
            self._group_mod(client.ofp.OFPGC_ADD, 1, self.exits[0]),
            self._group_mod(client.ofp.OFPGC_DELETE, 2),
            self._flow_mod(STEADY_PORT, 30000, actions=self._to_group(1)),
            client.flow_mod({"in_port": self.entrance.number}, instructions=[
                client.parser.OFPInstructionGotoTable(TABLE)]))

    def _messages(self, key: int, rule: Rule | None) -> list[Message]:
        """A rule's group has the rule's cookie as its id."""
        ofp = self.client.ofp
        if not rule:
            return [self._flow_mod(key, self.priorities[key],
                                   command=ofp.OFPFC_DELETE_STRICT)]
        group = [self._group_mod(ofp.OFPGC_ADD, rule.cookie, rule.exit)]
        return group * rule.by_group + [self._flow_mod(
            key, self.priorities[key], cookie=rule.cookie,
            actions=self._to_group(rule.cookie) if rule.by_group
            else [self.client.output(rule.exit.number)])]

    def churn(self, n_changes: int) -> None:
        """Sends changes, each with a barrier, and waits for none."""
        for _ in range(n_changes):
            self._n_changes += 1
            key = self.rng.choice(list(self.priorities))
            rule = None if self.rng.random() < 0.3 else Rule(
                100 + self._n_changes, self.rng.choice(self.exits),
                self.rng.random() < 0.4)
            barrier = self.client.parser.OFPBarrierRequest(self.client)
            try:
                self.client.send(*self._messages(key, rule), barrier)
            except OSError:
                pass  # Some of it may have arrived.
            self._pending.append((barrier.xid, key, rule))

    def collect(self) -> bool:
        """Reads the answers. Returns false if the connection has ended."""
        is_open = True
        try:
            while self._pending:
                xid, key, rule = self._pending[0]
                self.client.reply(xid)
                self._known[key] = rule
                self._pending.pop(0)
                self.n_acknowledged += 1
            self.client.features()
        except (EOFError, OSError) as error:
            if isinstance(error, TimeoutError):
                raise
            is_open = False
        for refusal in self.client.take_events(wire.ERROR):
            raise Broken(f"{self.name} was refused a change: {refusal}")
        return is_open

    def check_rules(self) -> None:
        """Each key is as acknowledged, or as a later change left it."""
        listed = {flow.match["udp_dst"]: flow.cookie
                  for flow in self.client.flows() if flow.table_id == TABLE}
        if listed.pop(STEADY_PORT, None) is None:
            raise Broken(f"{self.name} has lost its steady rule")
        for key, known in self._known.items():
            allowed = {rule.cookie if rule else None: rule for rule in
                       [known, *(r for _, k, r in self._pending if k == key)]}
            if listed.get(key) not in allowed:
                raise Broken(f"{self.name} has {listed.get(key)} for {key}, "
                             f"and not one of {list(allowed)}")
            self._known[key] = allowed[listed.get(key)]
        self._pending = []

        used = {1} | {rule.cookie for rule in self._known.values()
                      if rule and rule.by_group}
        groups = {group.group_id for group in self.client.stats(
            self.client.parser.OFPGroupDescStatsRequest(self.client))}
        if not used <= groups:
            raise Broken(f"{self.name} has lost the groups {used - groups}")
        self.client.apply(*(self._group_mod(self.client.ofp.OFPGC_DELETE, group)
                            for group in groups - used))

    def find_difference(self, traffic: Traffic,
                        has_entry: Callable[[int], bool]) -> str | None:
        """Compares the bridge with the rules, once those are checked."""
        for key, rule in self._known.items():
            outcome = traffic.forward(self.bridge, self.entrance.real,
                                      self._frame(key, self.entrance))
            if outcome != self._outcome(key, rule.exit if rule else None):
                return f"{self.name}: {key} is {rule}, but came to {outcome}"
            if not rule and has_entry(key):
                return f"{self.name}: an orphan entry is left for {key}"
        return None

    def clear(self) -> None:
        """Leaves the steady rules alone."""
        self._known = dict.fromkeys(self.priorities)
        self.client.apply(*(message for key in self.priorities
                            for message in self._messages(key, None)))
        self.check_rules()
