"""Many tables on switches that have one, or several narrow ones."""

import itertools
import json
from dataclasses import replace

import pytest
from scapy.layers.inet import IP, TCP
from scapy.layers.l2 import ARP, Dot1Q, Ether
from scapy.utils import rdpcap

from rig import wire
from rig.address import Address
from rig.differential.compare import Comparison, Subject, compare
from rig.differential.profile import Profile
from rig.differential.requests import Request
from rig.halvisor import program, whole_switch
from rig.ofctl import Ofctl
from rig.process import attempt

OPENFLOW_PORT = 6653
SET_CONFIG, FLOW_MOD, GROUP_MOD = 9, 14, 15

FRAME = bytes(Ether(src="02:00:00:00:00:01", dst="02:00:00:00:00:02") /
              IP(src="10.0.0.1", dst="10.0.0.2") / TCP() / ("x" * 20))

NARROW_TABLES = [
    {"match": "in_port, vlan_vid, eth_src, eth_dst"},
    {"match": "eth_type, ipv4_src, ipv4_dst, ipv6_src, ipv6_dst"},
    {"match": "vlan_vid, vlan_pcp, eth_type, ip_dscp, ip_proto, tcp_src, "
              "tcp_dst, udp_src, udp_dst, icmpv4_type, icmpv4_code, arp_op, "
              "arp_spa, arp_tpa"}]


@pytest.fixture
def start(ovs, halvisor):
    """start(version, **backend_keys) gives a bridge and its virtual switch."""
    def start_both(version, **keys):
        bridge, address = ovs.add_bridge(version), Address.free()
        halvisor(whole_switch(bridge.backend(**keys), address)).wait_up()
        return bridge, address

    return start_both


def recorded_messages(path):
    """The messages of both directions, in the order of the capture."""
    pending = {True: b"", False: b""}
    for packet in rdpcap(str(path)):
        downward = packet[TCP].sport == OPENFLOW_PORT
        data = pending[downward] + bytes(packet[TCP].payload)
        while len(data) >= max(size := int.from_bytes(data[2:4], "big"), 8):
            yield data[:size]
            data = data[size:]
        pending[downward] = data


def as_it_arrived(client, message):
    """Faucet's packet-ins show the tag that its second table pushed."""
    packet_in = client.parser.OFPPacketIn.parser(
        client, message[0], message[1], len(message), 0, message)
    frame = bytes(packet_in.data)
    return client.in_port(packet_in), frame[:12] + frame[16:]


def faucet_probes():
    hosts = [f"02:00:00:00:00:0{n}" for n in (1, 2, 3, 4, 9)]
    targets = [*hosts, "ff:ff:ff:ff:ff:ff", "01:80:c2:00:00:0e",
               "01:80:c2:00:00:21", "01:00:5e:00:00:01", "33:33:00:00:00:01",
               "01:00:0c:cc:cc:cc"]
    for (port, source), target in itertools.product(
            [(1, hosts[0]), (2, hosts[4]), (4, hosts[3])], targets):
        yield port, Ether(src=source, dst=target) / ARP(
            hwsrc=source, psrc="10.0.0.1", pdst="10.0.0.2") / ("x" * 18)
    for port in 1, 2:
        head = Ether(src=hosts[port - 1], dst=hosts[2 - port])
        ip = IP(src="10.0.0.1", dst="10.0.0.2")
        yield port, head / ip / TCP(dport=5001) / ("x" * 20)
        yield port, head / Dot1Q(vlan=100) / ip / TCP() / ("x" * 20)


@pytest.mark.parametrize("capture", ["control.pcap", "table-features.pcap"])
def test_faucet_on_one_table(ovs, start, connect, cleanup, shared_data,
                             capture):
    bridge, address = start("1.0")
    client = connect(address)
    both = Comparison(ovs, Subject(client, bridge),
                      Profile.between("1.3", "1.0"), seed=0)
    cleanup.callback(both.reference.client.close)

    for message in recorded_messages(shared_data / "faucet" / capture):
        if message[1] in (SET_CONFIG, FLOW_MOD, GROUP_MOD):
            both.ask([Request(message)])
        elif message[1] == wire.PACKET_IN:
            both.inject(*as_it_arrived(client, message))
    for port, frame in faucet_probes():
        both.inject(port, bytes(frame))
    both.ask([Request(client.parser.OFPFlowStatsRequest(client))])

    assert both.seen["Frame"] >= 10
    assert both.seen["PacketIn"] >= 10
    assert len({flow.table_id for flow in client.flows()}) == 5


# Open vSwitch names table 0 in a packet-in from the action set, counts in its
# first table what NO_RECV drops, and does not count a packet that finds no live
# bucket. The profiles keep clear of those.
ON_10 = Profile.between("1.3", "1.0")
ON_10 = replace(ON_10, fields=ON_10.fields | {"metadata"}, tables=4,
                action_set=True, group_types=("ALL", "INDIRECT"),
                late_packet_ins=False, port_config=("NO_FWD",))
ON_13 = replace(ON_10, stacked_vlans=True, any_mask=True,
                group_types=("ALL", "INDIRECT", "FF"))


@pytest.mark.parametrize("version, keys, profile", [
    ("1.0", {}, ON_10),
    ("1.3", {"tables": 1}, ON_13),
    ("1.3", {"tables": 3}, ON_13),
    ("1.3", {"pipeline": {"tables": NARROW_TABLES}}, ON_13)],
    ids=["1.0", "one table", "three tables", "narrow tables"])
def test_open_vswitch_agrees(ovs, start, connect, version, keys, profile,
                             differential_seed):
    bridge, address = start(version, **keys)
    agreed = compare(ovs, Subject(connect(address), bridge), profile,
                     differential_seed)
    assert agreed["FlowStats"] and agreed["Frame"] + agreed["PacketIn"]


def test_plain_rules_pass_through(ovs, start):
    bridge, address = start("1.0")
    plain = ovs.add_bridge("1.0")
    flows = ["priority=65535,in_port=1,actions=mod_vlan_vid:5,output:2",
             "priority=7,actions=mod_nw_tos:4,enqueue:3:1,strip_vlan,flood",
             "priority=6,in_port=2,actions=drop"]
    Ofctl(address.active, "1.0").add_flows(*flows)
    plain.ofctl.add_flows(*flows)

    def bare(entries):
        return sorted(entry[entry.index("priority"):] for entry in entries)

    assert bare(bridge.ofctl.flows()) == bare(plain.ofctl.flows())


EXACT = ("in_port=1,dl_src=02:00:00:00:00:01,dl_dst=02:00:00:00:00:02,"
         "dl_vlan=7,dl_vlan_pcp=0,tcp,nw_tos=0,nw_src=10.0.0.1,"
         "nw_dst=10.0.0.2,tp_src=20,tp_dst=80")


def test_an_exact_match_keeps_its_rank_on_a_10_switch(start):
    """Such a switch puts a match of all twelve fields first."""
    bridge, address = start("1.0")
    tagged = FRAME[:12] + bytes.fromhex("81000007") + FRAME[12:]
    switch = Ofctl(address.active)
    switch.add_flows("priority=1,actions=goto_table:1",
                     f"table=1,priority=5,{EXACT},actions=output:2")
    assert bridge.forward(1, tagged) == {2: [tagged]}
    for table in 0, 1:
        switch.add_flows(f"table={table},priority=6,tcp,actions=output:3")
        assert bridge.forward(1, tagged) == {3: [tagged]}
        switch("del-flows", "out_port=3")
        assert bridge.forward(1, tagged) == {2: [tagged]}


def test_an_expansion_past_the_room_installs_nothing(start, connect):
    bridge, address = start("1.0", pipeline={"tables": [{"entries": 20}]})
    Ofctl(address.active).add_flows(*(
        rule for n in range(5) for rule in (
            f"table=1,dl_src=02:00:00:00:00:0{n},actions=goto_table:2",
            f"table=2,dl_dst=02:00:00:00:00:0{n},actions=output:2")))
    client = connect(address)
    [error] = client.errors(client.flow_mod(
        instructions=[client.parser.OFPInstructionGotoTable(1)]))
    assert (error.type, error.code) == (client.ofp.OFPET_FLOW_MOD_FAILED,
                                        client.ofp.OFPFMFC_TABLE_FULL)
    assert bridge.ofctl.flows() == []


def test_a_rule_on_several_paths_expires_with_their_counts(start, connect):
    bridge, address = start("1.0")
    client = connect(address)
    Ofctl(address.active).add_flows("in_port=1,actions=goto_table:1",
                                    "in_port=2,actions=goto_table:1")
    client.apply(client.flow_mod({}, [client.output(3)], table_id=1, cookie=7,
                                 idle_timeout=2,
                                 flags=client.ofp.OFPFF_SEND_FLOW_REM))
    for port in 1, 2:
        assert bridge.forward(port, FRAME) == {3: [FRAME]}
    removed = client.wait_event(wire.FLOW_REMOVED)
    assert (removed.cookie, removed.table_id, removed.packet_count) == (
        7, 1, 2)
    assert bridge.forward(1, FRAME) == {}


def test_failover_follows_the_link(start, connect):
    bridge, address = start("1.0")
    client = connect(address)
    switch = Ofctl(address.active)
    switch("add-group", "group_id=1,type=ff,bucket=watch_port:2,output:2,"
                        "bucket=watch_port:3,output:3")
    switch.add_flows("in_port=1,actions=group:1")
    for up, port in (False, 3), (True, 2):
        bridge.set_link(2, up)
        client.wait_for(lambda m: m.msg_type == wire.PORT_STATUS and
                        up != bool(m.desc.state & client.ofp.OFPPS_LINK_DOWN))
        Subject(client, bridge).settle()
        assert bridge.forward(1, FRAME) == {port: [FRAME]}


def compile_rules(rules, *device):
    return attempt(program(), "compile", "-", *device, stdin=rules)


RULES = """# Two tables and a group.
group_id=1,type=all,bucket=output:2,bucket=output:3
table=0,priority=5,in_port=1,actions=write_metadata:1,goto_table:1
table=1,metadata=1,ip,nw_dst=10.0.0.0/8,actions=group:1
table=1,metadata=2,actions=output:4
"""


def test_compiled_entries_work_on_open_vswitch(ovs):
    result = compile_rules(RULES, "1.0")
    assert result.stdout.endswith("# rules: 3, entries: 2, in software: 0\n")
    bridge = ovs.add_bridge("1.0")
    bridge.ofctl.add_flows(result.stdout.replace("table=0,", ""))
    assert bridge.forward(1, FRAME) == {2: [FRAME], 3: [FRAME]}


def test_compile_reads_a_dump(shared_data):
    dump = (shared_data / "faucet/flows.txt").read_text()
    assert "rules: 40, " in compile_rules(dump, "1.0").stdout
    assert "in software: 0\n" in compile_rules(dump, "1.3").stdout


def backend_file(tmp_path, pipeline):
    path = tmp_path / "halvisor.json"
    path.write_text(json.dumps({"backends": {"old": {
        "type": "openflow", "dpid": "0x1", "pipeline": pipeline}}}))
    return path


def test_compile_goes_by_a_backend_in_the_file(tmp_path):
    path = backend_file(tmp_path, {"tables": NARROW_TABLES})
    assert "\ntable=2," in compile_rules(RULES, path, "old").stdout

    path = backend_file(tmp_path, {"tables": [{"entries": 1}]})
    result = compile_rules(RULES, path, "old")
    assert result.returncode == 1
    assert "line 4" in result.stderr and "only 1 entries" in result.stderr


@pytest.mark.parametrize("rules, device, complaint", [
    ("\nactions=group:9", "1.0", "line 2: no earlier line defines group 9"),
    ("ipv6,ipv6_dst=::1,actions=drop", "1.0", "cannot match ipv6_dst"),
    ("actions=pop_vlan", "1.3", "does not imply"),
    ("nonsense", "1.3", "line 1"),
    ("a\0b", "1.3", "not a line of text"),
    ("", "1.4", "'1.4' is no device")])
def test_compile_names_the_fault(rules, device, complaint):
    result = compile_rules(rules, device)
    assert result.returncode == 1 and complaint in result.stderr


@pytest.mark.parametrize("pipeline, complaint", [
    ({"use": "allways"}, "always"),
    ({"software_rate": -1}, "pipeline.software_rate"),
    ({"tables": []}, "from 1 to 255 tables"),
    ({"tables": [{"match": "eth_dest"}]}, "eth_dst"),
    ({"tables": [{"match": "in_port", "masks": "eth_dst"}]}, "not among"),
    ({"tables": [{"entries": 0}]}, "tables[0].entries")])
def test_check_names_the_fault(tmp_path, pipeline, complaint):
    result = attempt(program(), "check", backend_file(tmp_path, pipeline))
    assert result.returncode == 1 and complaint in result.stderr
