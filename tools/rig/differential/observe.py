"""Turns what a switch says into facts that two switches should agree on.

Left out is what differs between any two: durations, addresses and speeds of
ports, and the order of fields, instructions and list items.
"""

from ipaddress import IPv4Address
from typing import Any, Iterator

from rig import wire
from rig.client import Message
from rig.differential.profile import Profile

# What a fact is about, and its properties.
Fact = tuple[str, dict[str, Any]]

# The wildcard bit of each OpenFlow 1.0 field.
WILDCARDS_10 = {"in_port": 0, "dl_vlan": 1, "dl_src": 2, "dl_dst": 3,
                "dl_type": 4, "nw_proto": 5, "tp_src": 6, "tp_dst": 7,
                "dl_vlan_pcp": 20, "nw_tos": 21}
PREFIXES_10 = {"nw_src": 8, "nw_dst": 14}

# For each of os-ken's classes, the attributes that are compared.
COMPARED = {
    "OFPFlowStats": """table_id priority match cookie idle_timeout hard_timeout
        flags packet_count byte_count actions instructions""",
    "OFPFlowRemoved": """table_id priority match cookie reason idle_timeout
        hard_timeout packet_count byte_count""",
    "OFPPacketIn": """buffer_id total_len reason table_id cookie in_port match
        data""",
    "OFPAggregateStats": "packet_count byte_count flow_count",
    "OFPAggregateStatsReply": "packet_count byte_count flow_count",
    "OFPTableStats": "table_id active_count lookup_count matched_count",
    "OFPPortStats": "port_no rx_packets tx_packets rx_bytes tx_bytes",
    "OFPPort": "port_no config state",
    "OFPPhyPort": "port_no config state",
    "OFPGroupDescStats": "group_id type buckets",
    "OFPGroupStats": """group_id ref_count packet_count byte_count bucket_stats
        bucket_counters""",
    "OFPMeterConfigStats": "meter_id flags bands",
    "OFPMeterStats": """meter_id flow_count packet_in_count byte_in_count
        band_stats""",
}


def _match_10(match: Message) -> dict[str, Any]:
    fields = {name: plain(getattr(match, name))
              for name, bit in WILDCARDS_10.items()
              if not match.wildcards >> bit & 1}
    for name, shift in PREFIXES_10.items():
        length = 32 - (match.wildcards >> shift & 63)
        if length > 0:
            fields[name] = f"{IPv4Address(getattr(match, name))}/{length}"
    if fields.get("dl_vlan") == 0xffff:
        fields.pop("dl_vlan_pcp", None)
    return fields


def plain(value: Any) -> Any:
    """Makes os-ken's objects into lists, dicts and scalars."""
    kind = type(value).__name__
    if isinstance(value, (bytes, bytearray)):
        return value.hex()
    if isinstance(value, list):
        return [plain(item) for item in value]
    if kind == "OFPMatch":
        return (_match_10(value) if hasattr(value, "wildcards")
                else dict(sorted(value.items())))
    if kind == "OFPActionSetField":
        return {"set_field": (value.key, value.value)}
    if hasattr(value, "stringify_attrs"):
        return {kind.removeprefix("OFP"): {
            name: plain(item) for name, item in value.stringify_attrs()
            if name not in ("len", "length")}}
    return value


def _fact(item: Message) -> Fact:
    kind = type(item).__name__
    properties = {name: plain(getattr(item, name))
                  for name in COMPARED[kind].split() if hasattr(item, name)}
    if "instructions" in properties:
        properties["instructions"].sort(key=str)
    return kind.removeprefix("OFP").removesuffix("Reply"), properties


def _items(message: Message) -> list[Message]:
    if message.msg_type == wire.FEATURES_REPLY:
        return list(message.ports.values())
    body = getattr(message, "body", message)
    return body if isinstance(body, list) else [body]


def error_fact(xid: int, kind: int, code: int, quoted: bool = True) -> Fact:
    return "Error", {"xid": xid, "type": kind, "code": code,
                     "quotes_request": quoted}


def removal_facts(before: list[Message], after: list[Message],
                  reason: int) -> Iterator[Fact]:
    """A flow-removed for each rule that is in the first dump only."""
    kept = list(map(_fact, after))
    for fact in map(_fact, before):
        if fact not in kept:
            known = {**fact[1], "reason": reason}
            yield "FlowRemoved", {name: known[name] for name in
                                  COMPARED["OFPFlowRemoved"].split()}


def facts(message: Message, requests: dict[int, bytes],
          profile: Profile) -> Iterator[Fact]:
    """'requests' has the bytes that were sent, by xid."""
    if message.msg_type == wire.ERROR:
        quoted = message.data[:64] == requests.get(message.xid, b"")[:64]
        yield error_fact(message.xid, message.type, message.code, quoted)
    elif message.msg_type in (wire.PACKET_IN, wire.FLOW_REMOVED):
        yield _fact(message)
    elif message.msg_type == wire.PORT_STATUS:
        yield "PortStatus", {"reason": message.reason,
                             **_fact(message.desc)[1]}
    else:
        yield "Reply", {"xid": message.xid, "type": message.msg_type}
        for kind, properties in map(_fact, _items(message)):
            if "port_no" in properties:
                wanted = properties["port_no"] in profile.ports
            else:
                wanted = kind != "TableStats" or (
                    properties["table_id"] < profile.tables)
            if wanted:
                yield kind, {"xid": message.xid, **properties}
