"""Requests with exactly one fault, and the error that each has earned."""

import struct
from typing import Iterator, NamedTuple

from rig import wire
from rig.client import Client, Message
from rig.differential.departures import Departure

ABSENT = 0x77  # As a port, group, meter, queue or buffer.
UNKNOWN = 0x7777  # As any kind of type.
FRAME = bytes.fromhex("020000000002 020000000001 88b5") + bytes(46)

ERROR_TYPES = {
    "OFPBRC": "BAD_REQUEST", "OFPBAC": "BAD_ACTION",
    "OFPBIC": "BAD_INSTRUCTION", "OFPBMC": "BAD_MATCH",
    "OFPFMFC": "FLOW_MOD_FAILED", "OFPGMFC": "GROUP_MOD_FAILED",
    "OFPPMFC": "PORT_MOD_FAILED", "OFPTMFC": "TABLE_MOD_FAILED",
    "OFPQOFC": "QUEUE_OP_FAILED", "OFPSCFC": "SWITCH_CONFIG_FAILED",
    "OFPRRFC": "ROLE_REQUEST_FAILED", "OFPMMFC": "METER_MOD_FAILED"}


class Fault(NamedTuple):
    name: str
    message: Message
    error: str  # As the specification spells it.
    departure: Departure | None = None  # If Open vSwitch disagrees.


def error_numbers(client: Client, name: str) -> tuple[int, int]:
    kind = ERROR_TYPES[name.partition("_")[0]]
    return getattr(client.ofp, f"OFPET_{kind}"), getattr(client.ofp, name)


def _oxm(field: int, value: bytes, mask: bytes = b"") -> bytes:
    return struct.pack("!HBB", 0x8000, field << 1 | bool(mask),
                       len(value + mask)) + value + mask


def _flow_mod(client: Client, oxms: bytes = b"", tail: bytes = b"",
              match_type: int = 1) -> wire.Message:
    """An add with raw fields, and raw instructions or 1.0 actions."""
    body = client.encode(client.flow_mod())[wire.HEADER.size:]
    if client.version != "1.0":
        body = body[:-8] + struct.pack("!HH", match_type, 4 + len(oxms)) + oxms
        body += bytes(-len(body) % 8)
    return client.raw(wire.FLOW_MOD, body + tail)


def _with_action(client: Client, action: bytes) -> wire.Message:
    if client.version != "1.0":
        action = struct.pack("!HH4x", client.ofp.OFPIT_APPLY_ACTIONS,
                             8 + len(action)) + action
    return _flow_mod(client, tail=action)


def _common(c: Client, port: int) -> Iterator[Fault]:
    parser, old = c.parser, c.version == "1.0"
    statistics = c.raw(16 if old else 18,
                       struct.pack("!H2x" if old else "!H6x", UNKNOWN))
    vendor = "VENDOR" if old else "EXPERIMENTER"
    yield Fault("unknown type", c.raw(200), "OFPBRC_BAD_TYPE")
    yield Fault("reply as request", c.raw(wire.GET_CONFIG_REPLY, bytes(4)),
                "OFPBRC_BAD_TYPE")
    yield Fault("unknown statistics", statistics, "OFPBRC_BAD_MULTIPART"
                if c.version == "1.3" else "OFPBRC_BAD_STAT")
    yield Fault("unknown experimenter",
                c.raw(wire.EXPERIMENTER, struct.pack("!II", UNKNOWN, 0)),
                f"OFPBRC_BAD_{vendor}")
    yield Fault("long features request",
                c.raw(wire.FEATURES_REQUEST, bytes(8)), "OFPBRC_BAD_LEN")
    yield Fault("short flow-mod", c.raw(wire.FLOW_MOD, bytes(16)),
                "OFPBRC_BAD_LEN")
    yield Fault("unknown command", c.flow_mod(command=9),
                "OFPFMFC_BAD_COMMAND")
    yield Fault("unknown buffer",
                parser.OFPPacketOut(c, ABSENT, port, [c.output(port)]),
                "OFPBRC_BUFFER_UNKNOWN")
    yield Fault("unknown action",
                _with_action(c, struct.pack("!HH4x", UNKNOWN, 8)),
                "OFPBAC_BAD_TYPE")
    yield Fault("odd action length",
                _with_action(c, struct.pack("!HH4x", 0, 7)), "OFPBAC_BAD_LEN")
    yield Fault("unknown experimenter action",
                _with_action(c, struct.pack("!HHI8x", 0xffff, 16, UNKNOWN)),
                f"OFPBAC_BAD_{vendor}")
    yield Fault("output to no port",
                c.flow_mod({}, [c.output(c.ofp.OFPP_MAX + 1)]),
                "OFPBAC_BAD_OUT_PORT")
    yield Fault("output to the table from a rule",
                c.flow_mod({"in_port": ABSENT}, [c.output(c.ofp.OFPP_TABLE)]),
                "OFPBAC_BAD_OUT_PORT", Departure.OUTPUT_TO_TABLE)
    address = "02:77:77:77:77:77"
    yield Fault("port-mod of an absent port",
                parser.OFPPortMod(c, ABSENT, address, 0, 0, 0),
                "OFPPMFC_BAD_PORT")
    yield Fault("port-mod with a wrong address",
                parser.OFPPortMod(c, port, address, 0, 0, 0),
                "OFPPMFC_BAD_HW_ADDR")
    yield Fault("queues of an absent port",
                parser.OFPQueueGetConfigRequest(c, ABSENT), "OFPQOFC_BAD_PORT")
    yield Fault("queue statistics of an absent port",
                parser.OFPQueueStatsRequest(c, flags=0, port_no=ABSENT,
                                            queue_id=c.ofp.OFPQ_ALL),
                "OFPQOFC_BAD_PORT")


def _only_10(c: Client) -> Iterator[Fault]:
    parser = c.parser
    for name, action in (("VLAN", parser.OFPActionVlanVid(0x1000)),
                         ("VLAN priority", parser.OFPActionVlanPcp(8))):
        yield Fault(f"{name} out of range", c.flow_mod({}, [action]),
                    "OFPBAC_BAD_ARGUMENT")


def _matches(c: Client) -> Iterator[Fault]:
    ipv4, port = _oxm(5, b"\x08\0"), _oxm(0, b"\0\0\0\1")
    for name, oxms, error in (
            ("missing prerequisite", _oxm(11, bytes(4)), "PREREQ"),
            ("wrong prerequisite", ipv4 + _oxm(21, b"\0\1"), "PREREQ"),
            ("VLAN priority without a tag", _oxm(7, b"\1"), "PREREQ"),
            ("unknown field", _oxm(99, bytes(4)), "FIELD"),
            ("mask on the EtherType", _oxm(5, b"\x08\0", b"\xff\0"), "MASK"),
            ("value outside its mask",
             ipv4 + _oxm(11, b"\1\1\1\1", b"\xff\0\0\0"), "WILDCARDS"),
            ("DSCP out of range", ipv4 + _oxm(8, b"\x40"), "VALUE"),
            ("field cut short", port[:-1], "LEN")):
        yield Fault(name, _flow_mod(c, oxms), f"OFPBMC_BAD_{error}")
    yield Fault("repeated field", _flow_mod(c, port * 2), "OFPBMC_DUP_FIELD")
    yield Fault("unknown match type", _flow_mod(c, match_type=UNKNOWN),
                "OFPBMC_BAD_TYPE")


def _rules(c: Client, port: int) -> Iterator[Fault]:
    parser = c.parser
    yield Fault("add to all tables", c.flow_mod(table_id=0xff),
                "OFPFMFC_BAD_TABLE_ID")
    yield Fault("unknown flags", c.flow_mod(flags=0x8000), "OFPFMFC_BAD_FLAGS")
    yield Fault("goto the same table", c.flow_mod(
        instructions=[parser.OFPInstructionGotoTable(0)]),
        "OFPBIC_BAD_TABLE_ID")
    yield Fault("unknown instruction",
                _flow_mod(c, tail=struct.pack("!HH4x", UNKNOWN, 8)),
                "OFPBIC_UNKNOWN_INST")
    yield Fault("overlong instruction",
                _flow_mod(c, tail=struct.pack("!HH4x", 4, 64)),
                "OFPBIC_BAD_LEN")
    for name, action, error in (
            ("push of no VLAN type", parser.OFPActionPushVlan(0x800),
             "BAD_ARGUMENT"),
            ("set without prerequisite", parser.OFPActionSetField(tcp_dst=1),
             "MATCH_INCONSISTENT"),
            ("pop without a tag", parser.OFPActionPopVlan(),
             "MATCH_INCONSISTENT")):
        yield Fault(name, c.flow_mod({}, [action]), f"OFPBAC_{error}")
    yield Fault("set out of range", c.flow_mod(
        {"eth_type": 0x800}, [parser.OFPActionSetField(ip_dscp=64)]),
        "OFPBAC_BAD_SET_ARGUMENT")
    yield Fault("packet-out from no port",
                c.packet_out(FRAME, [c.output(port)], c.ofp.OFPP_FLOOD),
                "OFPBRC_BAD_PORT")
    yield Fault("unknown role", parser.OFPRoleRequest(c, 9, 0),
                "OFPRRFC_BAD_ROLE")


def _groups(c: Client, port: int) -> Iterator[Fault]:
    ofp = c.ofp

    def add(kind: int, *buckets: list[Message], group: int = ABSENT,
            command: int = ofp.OFPGC_ADD) -> Message:
        return c.parser.OFPGroupMod(c, command, kind, group, [
            c.parser.OFPBucket(0, ofp.OFPP_ANY, ofp.OFPG_ANY, actions)
            for actions in buckets])

    out, absent = [c.output(port)], [c.parser.OFPActionGroup(ABSENT + 1)]
    yield Fault("absent group", c.flow_mod({}, absent), "OFPBAC_BAD_OUT_GROUP")
    yield Fault("modify of nothing, with an absent group", c.flow_mod(
        {"in_port": ABSENT + 1}, absent, command=ofp.OFPFC_MODIFY),
        "OFPBAC_BAD_OUT_GROUP", Departure.UNCHECKED_MODIFY)
    yield Fault("unknown group type", add(9), "OFPGMFC_BAD_TYPE")
    yield Fault("unknown group command", add(0, command=9),
                "OFPGMFC_BAD_COMMAND")
    yield Fault("reserved group id", add(0, group=ofp.OFPG_MAX + 1),
                "OFPGMFC_INVALID_GROUP")
    yield Fault("indirect group of two", add(ofp.OFPGT_INDIRECT, out, out),
                "OFPGMFC_INVALID_GROUP")
    yield Fault("bucket with an absent group", add(0, absent),
                "OFPBAC_BAD_OUT_GROUP", Departure.ABSENT_GROUP_IN_BUCKET)


def _meters(c: Client) -> Iterator[Fault]:
    ofp, parser = c.ofp, c.parser

    def add(meter: int = 9, flags: int = ofp.OFPMF_KBPS,
            command: int = ofp.OFPMC_ADD) -> Message:
        return parser.OFPMeterMod(c, command, flags, meter,
                                  [parser.OFPMeterBandDrop(1000, 0)])

    yield Fault("meter zero", add(0), "OFPMMFC_INVALID_METER")
    yield Fault("unknown meter command", add(command=9), "OFPMMFC_BAD_COMMAND")
    yield Fault("meter with two units",
                add(flags=ofp.OFPMF_KBPS | ofp.OFPMF_PKTPS),
                "OFPMMFC_BAD_FLAGS")


def faults(client: Client, port: int, groups: bool = True,
           meters: bool = True) -> list[Fault]:
    """All that the client's version has. 'port' is one that exists."""
    found = list(_common(client, port))
    if client.version == "1.0":
        return [*found, *_only_10(client)]
    found += [*_matches(client), *_rules(client, port)]
    if groups:
        found += _groups(client, port)
    if meters and client.version == "1.3":
        found += _meters(client)
    return found
