"""The codec against two others: os-ken's and Open vSwitch's."""

import base64
import ipaddress
import json
import re
import subprocess

import pytest
from os_ken.lib.packet.packet import Packet
from os_ken.ofproto import ofproto_v1_0, ofproto_v1_2, ofproto_v1_3

from rig.halvisor import program

OFP = {"1.0": ofproto_v1_0, "1.2": ofproto_v1_2, "1.3": ofproto_v1_3}

every_version = pytest.mark.parametrize("version", OFP)


def transcode(*arguments, stdin=b""):
    return subprocess.run([program("transcode"), *arguments], input=stdin,
                          stdout=subprocess.PIPE, check=True,
                          timeout=60).stdout


def read(messages):
    """The codec's report on each message."""
    lines = transcode(stdin=b"".join(messages)).splitlines()
    assert len(lines) == len(messages)
    return [json.loads(line) for line in lines]


def split(stream):
    while stream:
        length = int.from_bytes(stream[2:4], "big")
        yield stream[:length]
        stream = stream[length:]


def ofp_parse(messages, folder):
    """What Open vSwitch prints for the messages, with single spaces."""
    path = folder / "messages"
    path.write_bytes(b"".join(messages))
    result = subprocess.run(["ovs-ofctl", "ofp-parse", path], check=True,
                            capture_output=True, timeout=60)
    assert not re.search(rb"\|(WARN|ERR)\|", result.stderr), result.stderr
    return " ".join(result.stdout.decode(errors="replace").split())


# os-ken's sample messages.

# Those that are refused, with the error and why it is right.
REFUSED = {
    r"1[23]/.*(experimenter(_request|_reply)?|onf_flow_monitor_request)":
        ("OFPBRC_BAD_EXPERIMENTER", "a vendor's message"),
    r"1[23]/.-21-ofp_group_mod":
        ("OFPGMFC_INVALID_GROUP", "a group of type ALL has weights"),
    r"12/3-60-ofp_flow_mod":
        ("OFPBMC_BAD_PREREQ", "it matches IP, ARP and MPLS at once"),
    r"13/4-2-ofp_flow_mod":
        ("OFPBAC_BAD_SET_TYPE", "it sets a vendor's field"),
    r"13/4-45-ofp_meter_mod":
        ("OFPMMFC_BAD_BAND", "a vendor's band"),
    r"13/(4-60-ofp_flow_mod|libofproto-OFP13-flow_mod.*|ovs-ofctl-of13-"
    r"(match_.*|action_(conjunction|ct|ct_clear|ct_exec|learn|resubmit)))":
        ("OFPBMC_BAD_FIELD", "it matches a vendor's field"),
    r"1[03]/ovs-ofctl-.*-action_.*":
        ("OFPBAC_BAD_EXPERIMENTER", "one of Nicira's actions"),
}
ERROR_TYPES = {"OFPBRC": 1, "OFPBAC": 2, "OFPBMC": 4, "OFPGMFC": 6,
               "OFPMMFC": 12}

ACTIONS = {
    0: "output", 11: "copy_ttl_out", 12: "copy_ttl_in", 15: "set_mpls_ttl",
    16: "dec_mpls_ttl", 17: "push_vlan", 18: "pop_vlan", 19: "push_mpls",
    20: "pop_mpls", 21: "set_queue", 22: "group", 23: "set_nw_ttl",
    24: "dec_nw_ttl", 25: "set_field", 26: "push_pbb", 27: "pop_pbb",
}
INSTRUCTIONS = {1: "goto", 2: "metadata", 3: "write", 4: "apply", 5: "clear",
                6: "meter"}
FIELDS = {field.oxm_field: field.name for field in ofproto_v1_3.oxm_types
          if getattr(field, "_class", None) == 0x8000 and field.num < 0x400028}
STRINGS = {"name", "mfr_desc", "hw_desc", "sw_desc", "serial_num", "dp_desc"}


def refusal_for(name):
    for pattern, (error, _) in REFUSED.items():
        if re.fullmatch(pattern, name) and "error_msg" not in name:
            return [ERROR_TYPES[error.split("_")[0]],
                    getattr(ofproto_v1_3, error)]
    return None


def number(value):
    """A field's value, however os-ken spells it."""
    if not isinstance(value, str):
        return value
    if re.fullmatch(r"(\w\w:){5}\w\w", value):
        return int(value.replace(":", ""), 16)
    return int(ipaddress.ip_address(value))


def named_bits(bits, names):
    return {name for bit, name in names.items() if bits >> bit & 1}


class Translator:
    """Rewrites os-ken's JSON in the codec's terms. A method for a class of
    os-ken's does so where the two differ on purpose."""

    def __init__(self, version):
        self.version = version

    def __call__(self, value):
        if isinstance(value, list):
            return [self(item) for item in value]
        if not isinstance(value, dict):
            return value
        if not any(key.startswith(("OFP", "OXM", "NX")) for key in value):
            return self(list(value.values()))  # Ports, by number.
        [(kind, members)] = value.items()
        if isinstance(members.get("data"), dict):
            frame = Packet.from_jsondict(members["data"]["Packet"])
            frame.serialize()
            members["data"] = base64.b64encode(frame.data).decode()
        kind = re.sub("^(OFP|OXM|NX)", "", kind)
        members = {key: self(item) for key, item in members.items()
                   if key not in ("len", "length", "actions_len")}
        self.common(kind, members)
        method = getattr(self, kind, None)
        return method(members) if method else members

    def common(self, kind, members):
        for key in STRINGS & set(members):
            members[key] = members[key].encode().hex()
        for key in {"port", "port_no", "in_port", "out_port"} & set(members):
            if self.version == "1.0" and members[key] > 0xff00:
                members[key] |= 0xffff0000
        if "hw_addr" in members:
            members["hw_addr"] = re.sub("[:-]", "", members["hw_addr"])
        if isinstance(members.get("data"), str):
            members["data"] = base64.b64decode(members["data"]).hex()
        if "duration_sec" in members:
            time = members.pop("duration_sec"), members.pop("duration_nsec")
            members["age"] = (-1 if time == (0xffffffff, 0xffffffff)
                              else time[0] * 1000 + time[1] // 10**6)
        if isinstance(members.get("instructions"), list):
            members["instructions"] = self.instructions(
                members["instructions"])
        if kind.startswith("Action") and kind != "ActionId":
            members["type"] = ACTIONS.get(members.get("type", 0), "unknown")
        if kind.endswith(("StatsRequest", "StatsReply")):
            members.pop("type", None)
            if not members.get("body") and kind.endswith("Request"):
                assert members.pop("flags") == 0
            if isinstance(members.get("body"), dict):
                members["body"] = [members["body"]]

    def instructions(self, instructions):
        result = {"meter": 0, "apply": [], "clear": 0, "write": [], "goto": 0}
        for item in instructions:
            name = INSTRUCTIONS[item["type"]]
            result[name] = 1 if name == "clear" else next(
                item[key] for key in ("actions", "table_id", "meter_id")
                if key in item)
        return result

    def Tlv(self, tlv):
        return tlv["field"], number(tlv["value"]), number(tlv["mask"])

    def Match(self, match):
        if self.version != "1.0":
            return frozenset(tlv for tlv in match["oxm_fields"]
                             if tlv[0] in FIELDS.values())
        assert match["wildcards"] == 0x3ffff7, "the samples have only this"
        return frozenset({("eth_dst", number(match["dl_dst"]), None)})

    def ActionSetField(self, action):
        field, value, _ = action["field"]
        present = 0x1000 if field == "vlan_vid" else 0
        return {**action, "field": field, "value": value | present}

    def Hello(self, hello):
        return {}

    def ErrorMsg(self, error):
        if error["type"] == 0xffff:
            return {"type": 1, "code": ofproto_v1_3.OFPBRC_EPERM}
        return error

    def SwitchFeatures(self, features):
        ports = sorted(features.pop("ports", []), key=lambda p: -p["port_no"])
        features.pop("actions", None)
        features["capabilities"] &= 0xc7 if self.version == "1.0" else 0x4f
        return {**features, "ports": ports}

    def PhyPort(self, port):
        for key in "curr", "advertised", "supported", "peer":
            port[key] = port[key] & 0x7f | port[key] >> 7 << 11
        down = port["state"] & 1 or port["config"] & 1
        return {**port, "state": port["state"] & 1 if down else 4}

    def FlowMod(self, mod):
        assert mod["command"] == 0, "only a delete has an out_port"
        mod.update(out_port=0xffffffff, out_group=0xffffffff)
        if self.version == "1.0":
            mod["instructions"] = {"apply": mod.pop("actions")}
            mod["flags"] |= ofproto_v1_3.OFPFF_RESET_COUNTS
        return mod

    def FlowStats(self, stats):
        if re.search("unknown|pbb_uca", str(stats["instructions"])):
            return {**stats, "foreign": 1,
                    "instructions": self.instructions([])}
        return {**stats, "foreign": 0}

    def PacketIn(self, packet):
        for field, value, _ in packet.pop("match", ()):
            if field in ("in_port", "metadata", "tunnel_id"):
                packet[field] = value
        size = len(packet["data"]) // 2
        return {**packet, "total_len": max(packet["total_len"], size)}

    def QueueGetConfigReply(self, reply):
        return {"queues": reply["queues"]}

    def PacketQueue(self, queue):
        rates = {p["property"]: p.get("rate") for p in queue["properties"]}
        return {"port_no": queue["port"], "queue_id": queue["queue_id"],
                "min_rate": rates.get(1, 0xffff),
                "max_rate": rates.get(2, 0xffff)}

    def GroupStats(self, stats):
        if "bucket_counters" in stats:
            stats["bucket_stats"] = stats.pop("bucket_counters")
        return stats

    def GroupFeaturesStats(self, features):
        [actions] = set(features["actions"])
        return {**features, "actions": self.actions(actions),
                "max_groups": min(features["max_groups"])}

    def MeterBandStats(self, band):
        return {key.replace("_band", ""): n for key, n in band.items()}

    def MeterStats(self, stats):
        return {key.replace("_in_", "_"): n for key, n in stats.items()}

    def MeterFeaturesStats(self, features):
        return {**features, "max_bands": min(features["max_bands"], 16),
                "band_types": features["band_types"] & 6}

    def actions(self, bits):
        last = 25 if self.version == "1.2" else 27
        return named_bits(bits % (2 << last), ACTIONS)

    def TableStats(self, table):
        if self.version == "1.2":
            for key in ("match", "wildcards", "write_setfields",
                        "apply_setfields"):
                table[key] = named_bits(table[key] % 2**36, FIELDS)
            for key in "write_actions", "apply_actions":
                table[key] = self.actions(table[key])
            table["instructions"] = named_bits(table["instructions"] % 64,
                                               INSTRUCTIONS)
        return table

    def TableFeaturesStats(self, table):
        del table["config"]
        found = {item["type"]: item for item in table.pop("properties")}
        table["instructions"] = {INSTRUCTIONS[item["type"]]
                                 for item in found[0]["instruction_ids"]}
        table["next_tables"] = found[2]["table_ids"]
        for kind, key in (4, "write_actions"), (6, "apply_actions"):
            table[key] = {ACTIONS[item["type"]]
                          for item in found[kind]["action_ids"]}
        for kind, key in ((8, "match"), (10, "wildcards"),
                          (12, "write_setfields"), (14, "apply_setfields")):
            table[key] = {item["type"] for item in found[kind]["oxm_ids"]
                          if item["type"] in FIELDS.values()}
        return table


def assert_same(theirs, ours, place):
    """All that os-ken read, the codec read alike."""
    if isinstance(theirs, dict):
        for key, value in theirs.items():
            assert key in ours, f"{place}.{key}"
            assert_same(value, ours[key], f"{place}.{key}")
    elif isinstance(theirs, list):
        assert len(theirs) == len(ours), place
        for index, pair in enumerate(zip(theirs, ours)):
            assert_same(*pair, f"{place}[{index}]")
    elif isinstance(theirs, frozenset):
        assert theirs == {(field, int(value, 16), mask and int(mask, 16))
                          for field, (value, mask) in ours.items()}, place
    elif isinstance(theirs, set):
        assert theirs == set(ours), place
    elif isinstance(theirs, int):
        ours = int(ours, 16) if isinstance(ours, str) else ours
        assert theirs % 2**64 == ours % 2**64, place
    else:
        assert theirs == ours, place


def os_ken_samples(shared_data, version):
    """Yields each one's name, os-ken's reading of it, and the codec's."""
    digits = version.replace(".", "")
    root = shared_data / "os-ken"
    paths = sorted((root / "messages" / f"of{digits}").iterdir())
    reports = read([next(split(path.read_bytes())) for path in paths])
    for path, report in zip(paths, reports):
        decoded = root / "decoded" / f"of{digits}" / f"{path.name}.json"
        yield f"{digits}/{path.stem}", json.loads(decoded.read_text()), report


@pytest.mark.parametrize("version, n_valid",
                         [("1.0", 6), ("1.2", 44), ("1.3", 70)])
def test_reads_as_os_ken_does(shared_data, version, n_valid):
    compared = 0
    for name, decoded, report in os_ken_samples(shared_data, version):
        assert report.get("refusal") == refusal_for(name), name
        if "body" in report:
            assert_same(Translator(version)(decoded), report["body"], name)
            compared += 1
    assert compared == n_valid


@every_version
def test_os_ken_samples_survive_rewriting(shared_data, version):
    reports = [report for _, _, report in os_ken_samples(shared_data, version)
               if "body" in report]
    again = read([bytes.fromhex(r["written"][version]) for r in reports])
    for first, second in zip(reports, again):
        assert first["written"] == second["written"]


# Open vSwitch's reading of what the codec writes.

def wire_numbers(ofp, *prefixes):
    return {value for name, value in vars(ofp).items()
            if name.startswith(prefixes) and isinstance(value, int)}


@every_version
def test_the_samples_have_every_kind_of_message(version):
    ofp = OFP[version]
    samples = list(split(transcode("samples", version)))
    assert {m[1] for m in samples} == wire_numbers(ofp, "OFPT_")
    parts = wire_numbers(ofp, "OFPST_", "OFPMP_") - {0xffff}
    request = 16 if version == "1.0" else 18
    for kind in request, request + 1:
        assert {m[9] for m in samples if m[1] == kind} == parts


UDP = ("priority=7,udp,in_port=1,dl_vlan=5,dl_vlan_pcp=3,"
       "dl_src=02:00:00:00:00:01,nw_src=10.0.0.0/8,nw_dst=10.1.2.3,nw_tos=16,"
       "tp_dst=53")

# What it must print for the values in tests/codec/samples.c, by version.
PRINTED = {
    "1.0 1.2 1.3": [
        f"ADD {UDP} cookie:0xc0 idle:10 hard:20 send_flow_rem actions=",
        f"{UDP} reason=hard", "pkts31 bytes32",
        "table=5 out_port=2 icmp,icmp_type=8,icmp_code=0",
        "arp_spa=10.0.0.0/24,arp_op=2",
        "cookie=0xc0, duration=1.500s, table=1, n_packets=31, n_bytes=32, "
        "idle_timeout=10, hard_timeout=20,",
        "dpid:00000000000000a1 n_tables:10, n_buffers:256",
        "frags=drop miss_send_len=200",
        "MOD: 3(eth3): addr:02:00:00:00:00:03 config: NO_FWD state: LINK_DOWN "
        "current: 1GB-FD COPPER advertised: FIBER supported: 1GB-FD "
        "peer: COPPER speed: 1000 Mbps now, 1000 Mbps max",
        "port: 3: addr:02:00:00:00:00:03 config: PORT_DOWN "
        "mask: PORT_DOWN NO_RECV advertise: FIBER",
        "port_no=3", "port=ANY queue=4", "port=3 queue 4: min_rate:10.0%",
        "in_port=3 (via action) data_len=16 buffer=0x00000099",
        "in_port=3 actions=output:2,TABLE data_len=16",
        "role=secondary", "role=primary",
        "Manufacturer: maker Hardware: box Software: code Serial Num: 42 "
        "DP Description: here",
        "packet_count=61 byte_count=62 flow_count=63",
        "active=21, lookup=22, matched=23",
        "port 3: rx pkts=1, bytes=3, drop=5, errs=7, frame=9, over=10, crc=11 "
        "tx pkts=2, bytes=4, drop=6, errs=8, coll=?",
        "port 3 queue 4: bytes=11, pkts=12, errors=13",
    ],
    "1.0": [
        "FLOW_STATS QUEUE_STATS ARP_MATCH_IP actions: output enqueue "
        "mod_nw_tos",
        "actions=mod_vlan_vid:6,mod_vlan_pcp:2,mod_nw_src:1.1.1.1,"
        "mod_nw_dst:2.2.2.2,mod_nw_tos:8,mod_tp_src:10,mod_tp_dst:11,"
        "mod_dl_src:02:00:00:00:00:02,mod_dl_dst:02:00:00:00:00:03,strip_vlan,"
        "enqueue:2:9,CONTROLLER:128,LOCAL",
        "max_entries=1000 matching: exact match or wildcard: in_port",
    ],
    "1.2 1.3": [
        "capabilities: FLOW_STATS GROUP_STATS QUEUE_STATS",
        "role=secondary generation_id=77", "max_rate:50.0%",
        "metadata=0x10/0xf0,dl_dst=01:00:00:00:00:00/01:00:00:00:00:00,"
        "ipv6_src=2001:db8::/32,tp_src=80 cookie:0xc0/0xff",
        "push_vlan:0x88a8,set_field:4103->vlan_vid,dec_ttl,mod_nw_ttl:9,"
        "push_mpls:0x8847,set_mpls_ttl(3),dec_mpls_ttl,pop_mpls:0x86dd,"
        "pop_vlan,FLOOD,clear_actions,write_actions(set_queue:1,group:4),"
        "write_metadata:0x1/0xf,goto_table:9",
        "MOD group_id=4,type=select,bucket=weight:2,watch_port:1,"
        "actions=output:1,bucket=weight:3,actions=group:5",
        "ref_count=1,packet_count=41,byte_count=42,"
        "bucket0:packet_count=43,byte_count=44",
        "select group: max_groups=0x63 actions: output",
        "metadata: match=0xff write=0xf",
        "instructions: apply_actions write_actions goto_table "
        "Write-Actions features: actions: group supported on Set-Field: "
        "eth_dst Apply-Actions features: actions: output set_field "
        "supported on Set-Field: eth_src",
    ],
    "1.2": ["table_id=4, flow_miss_config=drop"],
    "1.3": [
        "tun_id=0x9", "actions=meter:2,", "next tables: 2-3",
        "arbitrary mask: eth_dst", "errors=13, duration=2.500s",
        "table_id=2 cookie=0xc0 total_len=60 tun_id=0x34,metadata=0x12",
        "PACKET_IN: no_match PORT_STATUS: modify FLOW_REMOVED: group_delete",
        "ADD meter=2 kbps burst bands= type=drop rate=1000 burst_size=50 "
        "type=dscp_remark rate=500 burst_size=20 prec_level=1",
        "meter:2 flow_count:1 packet_in_count:51 byte_in_count:52 "
        "duration:2.500s bands: 0: packet_count:53 byte_count:54",
        "max_meter:98 max_bands:4 max_color:1 band_types: drop "
        "capabilities: kbps",
    ],
}


# Samples whose content, not its form, Open vSwitch faults.
BEYOND_OPEN_VSWITCH = "|".join([
    "error_msg",  # The data is no request.
    "3-2-ofp_flow_mod",  # Sets a VLAN id without matching a tag.
    "-59-ofp_packet_in",  # From a port above 16 bits.
    "queue_get_config_request",  # For every port, which 1.0 cannot ask.
])


def assert_accepted(printed, messages):
    """Open vSwitch marks each fault with stars."""
    assert "***" not in printed, printed[printed.find("***") - 300:][:600]
    assert printed.count("(xid=") == len(messages)


@every_version
def test_open_vswitch_reads_every_kind_of_message(version, tmp_path):
    samples = list(split(transcode("samples", version)))
    printed = ofp_parse(samples, tmp_path)
    assert_accepted(printed, samples)
    assert [text for versions, texts in PRINTED.items() if version in versions
            for text in texts if text not in printed] == []


@every_version
def test_open_vswitch_reads_what_came_in_other_versions(version, tmp_path):
    reports = read([message for source in OFP
                    for message in split(transcode("samples", source))])
    written = [bytes.fromhex(report["written"][version]) for report in reports
               if version in report["written"]]
    assert_accepted(ofp_parse(written, tmp_path), written)


@every_version
def test_open_vswitch_reads_os_ken_samples_rewritten(shared_data, version,
                                                     tmp_path):
    written = [bytes.fromhex(report["written"][version]) for source in OFP
               for name, _, report in os_ken_samples(shared_data, source)
               if version in report.get("written", ())
               and not re.search(BEYOND_OPEN_VSWITCH, name)]
    assert_accepted(ofp_parse(written, tmp_path), written)


@every_version
def test_every_refusal_has_a_standard_code(version, tmp_path):
    errors = list(split(transcode("refusals", version)))
    printed = ofp_parse(errors, tmp_path)
    names = re.findall(r"\(xid=\w+\): (OFP[A-Z]+_\w+)", printed)
    assert len(names) == len(errors) > 100
    if version == "1.3":
        assert len(set(names)) == len(names)
