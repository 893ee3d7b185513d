"""The MPLS extension for a 1.0 controller, written from docs/mpls.md."""

import struct
from typing import Any, Iterable, NamedTuple

from os_ken.ofproto import ofproto_v1_0_parser

from rig import wire
from rig.client import Client

ERICSSON, HALVISOR = 0x1ec, 0x024856
VENDOR, STATS_REQUEST, STATS_REPLY = 4, 16, 17
FEATURES_REQUEST, FEATURES_REPLY, FLOW_MOD, FLOW_REMOVED, VPORT_MOD = range(5)
FLOWS, AGGREGATE, PORTS, VPORT_TABLE, VPORTS = range(5)

NO_LABEL, ANY_LABEL = 0xffffffff, 0xfffffffe
VPORT, EVERY_VPORT = 0x10000, 0xffffffff
IN_PORT, TABLE, CONTROLLER, NO_PORT = 0xfff8, 0xfff9, 0xfffd, 0xffff

KEEP, POP_DEC, COPY_TTL, COPY_EXP = 1, 2, 4, 8
PUSH_DEC, TTL_NEXT, EXP_NEXT, TTL_POPPED, EXP_POPPED = 1, 2, 4, 8, 16


class Push(NamedTuple):
    label: int
    flags: int = 0
    exp: int = 0
    ttl: int = 99


class Pop(NamedTuple):
    flags: int = 0
    eth_type: int = 0x0800


class SetLabel(NamedTuple):
    label: int


class SetExp(NamedTuple):
    exp: int


class Output(NamedTuple):
    port: int


# Bytes stand for themselves.
Action = Push | Pop | SetLabel | SetExp | Output | bytes


def _arguments(action: Push | Pop | SetLabel | SetExp) -> bytes:
    if isinstance(action, Push):
        return struct.pack("!IBBBx", action.label, action.exp, action.ttl,
                           action.flags)
    if isinstance(action, Pop):
        return struct.pack("!HB5x", action.eth_type, action.flags)
    layout = "!I" if isinstance(action, SetLabel) else "!B3x"
    return struct.pack(layout, *action)


def _item(kind: int, body: bytes) -> bytes:
    return struct.pack("!HH", kind, 4 + len(body)) + body


def _flow_action(action: Action) -> bytes:
    if isinstance(action, bytes):
        return action
    if isinstance(action, Output):
        if action.port < VPORT:
            return _item(0, struct.pack("!HH", action.port, 0))
        return _item(0xffff, struct.pack("!IH2xI", HALVISOR, 0, action.port))
    if isinstance(action, (Push, Pop)):
        header = struct.pack("!IH6x", ERICSSON, isinstance(action, Push))
    else:
        header = struct.pack("!IH2x", HALVISOR, 1 + isinstance(action, SetExp))
    return _item(0xffff, header + _arguments(action))


def _vport_action(action: Action) -> bytes:
    if isinstance(action, bytes):
        return action
    if isinstance(action, Output):
        return _item(0, struct.pack("!IH6x", action.port, 0))
    padding = bytes(4 if isinstance(action, (Push, Pop)) else 0)
    return _item(1 + (Pop, Push, SetLabel, SetExp).index(type(action)),
                 _arguments(action) + padding)


def flow_actions(actions: Iterable[Action]) -> bytes:
    return b"".join(map(_flow_action, actions))


def vport_actions(actions: Iterable[Action]) -> bytes:
    return b"".join(map(_vport_action, actions))


def _match(fields: dict[str, Any]) -> bytes:
    data = bytearray()
    ofproto_v1_0_parser.OFPMatch(**fields).serialize(data, 0)
    return bytes(data)


class Flow(NamedTuple):
    labels: tuple[int, int]
    priority: int
    packets: int
    size: int
    actions: bytes


class MplsClient:
    """Messages that os-ken cannot parse are read here, as bytes."""

    def __init__(self, client: Client) -> None:
        self.client = client
        self.events: list[wire.Message] = []

    def vendor(self, subtype: int, body: bytes = b"") -> wire.Message:
        return self.client.raw(
            VENDOR, struct.pack("!II", HALVISOR, subtype) + body)

    def flow_mod(self, actions: Iterable[Action] = (), label: int = ANY_LABEL,
                 label2: int = ANY_LABEL, command: int = 0,
                 priority: int = 0x8000, flags: int = 0, idle: int = 0,
                 **match: Any) -> wire.Message:
        """A standard one, unless it says something of the labels."""
        body = _match(match) + struct.pack(
            "!QHHHHIHH", 0, command, idle, 0, priority, 0xffffffff, NO_PORT,
            flags) + flow_actions(actions)
        if label == label2 == ANY_LABEL:
            return self.client.raw(wire.FLOW_MOD, body)
        return self.vendor(FLOW_MOD, struct.pack("!II", label, label2) + body)

    def delete_flows(self) -> wire.Message:
        return self.flow_mod(command=3)

    def add_vport(self, number: int, parent: int,
                  *actions: Action) -> wire.Message:
        return self.vendor(VPORT_MOD, struct.pack("!IIH6x", number, parent, 0) +
                           vport_actions(actions))

    def delete_vport(self, number: int) -> wire.Message:
        return self.vendor(VPORT_MOD, struct.pack("!IIH6x", number, 0, 1))

    def packet_out(self, frame: bytes, actions: Iterable[Action],
                   in_port: int = CONTROLLER) -> wire.Message:
        listed = flow_actions(actions)
        return self.client.raw(
            wire.PACKET_OUT,
            struct.pack("!IHH", 0xffffffff, in_port, len(listed)) + listed +
            frame)

    def _receive(self, xid: int) -> wire.Message:
        while (message := self.client.receive_raw()).xid != xid:
            self.events.append(message)
        return message

    def take_events(self, kind: int) -> list[wire.Message]:
        taken = [event for event in self.events if event.type == kind]
        self.events = [event for event in self.events if event.type != kind]
        return taken

    def errors(self, *messages: wire.Message) -> list[tuple[int, ...]]:
        """Sends them and a barrier. Returns each error's type and code."""
        barrier = self.client.parser.OFPBarrierRequest(self.client)
        self._receive(self.client.send(*messages, barrier))
        return [struct.unpack_from("!HH", error.body)
                for error in self.take_events(wire.ERROR)]

    def apply(self, *messages: wire.Message) -> None:
        if errors := self.errors(*messages):
            raise ValueError(f"refused, with the types and codes {errors}")

    def features(self) -> tuple[int, ...]:
        """The most virtual ports, their actions, depth and mixed chaining."""
        reply = self._receive(self.client.send(self.vendor(FEATURES_REQUEST)))
        vendor, subtype, *features = struct.unpack("!IIIIHB5x", reply.body)
        if (reply.type, vendor, subtype) != (VENDOR, HALVISOR, FEATURES_REPLY):
            raise ValueError(f"expected the features, not {reply}")
        return tuple(features)

    def stats_request(self, subtype: int, body: bytes = b"") -> wire.Message:
        return self.client.raw(STATS_REQUEST, struct.pack(
            "!HHII4x", 0xffff, 0, HALVISOR, subtype) + body)

    def stats(self, subtype: int, body: bytes = b"") -> bytes:
        """The bodies of all parts of the reply."""
        xid = self.client.send(self.stats_request(subtype, body))
        result, more = b"", True
        while more:
            part = self._receive(xid)
            kind, more, *vendor = struct.unpack_from("!HHII", part.body)
            if (part.type, kind, vendor) != (STATS_REPLY, 0xffff,
                                             [HALVISOR, subtype]):
                raise ValueError(f"expected statistics, not {part}")
            result += part.body[16:]
        return result

    @staticmethod
    def _selection(label: int, label2: int) -> bytes:
        return (struct.pack("!II", label, label2) + _match({}) +
                struct.pack("!BxH", 0xff, NO_PORT))

    def flows(self, label: int = ANY_LABEL,
              label2: int = ANY_LABEL) -> list[Flow]:
        data, flows = self.stats(FLOWS, self._selection(label, label2)), []
        while data:
            top, second, length, priority, packets, size = struct.unpack_from(
                "!IIH50xH18xQQ", data)
            flows.append(Flow((top, second), priority, packets, size,
                              data[96:8 + length]))
            data = data[8 + length:]
        return sorted(flows)

    def aggregate(self, label: int) -> tuple[int, ...]:
        """Packets, bytes and flows."""
        request = self.stats_request(AGGREGATE,
                                     self._selection(label, ANY_LABEL))
        return struct.unpack("!4xQQI4x",
                             self._receive(self.client.send(request)).body)

    def ports(self, *numbers: int) -> dict[int, tuple[int, ...]]:
        """For each, the packets and bytes sent, and the drops for TTL."""
        data = self.stats(PORTS, struct.pack(f"!{len(numbers)}I", *numbers))
        return {number: tuple(counts) for number, *counts in
                struct.iter_unpack("!I12xQ8xQ64xQ", data)}

    def vport_table(self) -> tuple[int, ...]:
        """The most, those in use, lookups, matches and steps along chains."""
        return struct.unpack("!IIQQQ", self.stats(VPORT_TABLE))

    def vports(self) -> dict[int, tuple[int, bytes]]:
        """For each, its parent and its actions."""
        data, vports = self.stats(VPORTS), {}
        while data:
            number, parent, length = struct.unpack_from("!IIH", data)
            vports[number] = parent, data[16:length]
            data = data[length:]
        return vports
