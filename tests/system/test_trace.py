"""What "trace" foretells, against what Open vSwitch does with the frame."""

import random
from collections import Counter

import pytest

from control import Control, pon_config
from rig.address import Address
from rig.halvisor import whole_switch
from rig.ofctl import Ofctl
from rig.ovs import LOCAL
from slices import frame

MATCHES = ["", "ip,", "udp,tp_dst=7,", "ip,nw_dst=10.0.0.0/30,", "arp,",
           "dl_dst=02:00:00:00:00:01,", "tcp,"]
PACKETS = ["udp,tp_dst=7", "tcp,nw_dst=10.0.0.2", "icmp,nw_dst=10.0.1.2", "arp",
           "dl_dst=02:00:00:00:00:01", "tcp6,tp_src=5"]


def random_rules(rng, ports):
    def output():
        return rng.choice([*map(str, ports), "ALL", "group:1", "IN_PORT"])

    for priority in range(1, 13):
        table = priority % 2
        match = rng.choice(MATCHES) if priority > 2 else ""
        if priority > 2 and rng.random() < 0.5:
            match += f"in_port={rng.choice(ports)},"
        actions = [output()]
        if rng.random() < 0.4:
            actions.insert(0, f"set_field:02:00:00:00:01:{priority:02x}"
                              "->eth_src")
        if not table and rng.random() < 0.5:
            actions.append("goto_table:1")
        yield (f"table={table},priority={priority},{match}"
               f"actions={','.join(actions)}")


def frames_of(outputs):
    frames = {}
    for output in outputs:
        port = LOCAL if output["port"] == "LOCAL" else output["port"]
        frames.setdefault(port, []).append(bytes.fromhex(output["frame"]))
    return {port: sorted(sent) for port, sent in frames.items()}


def check(bridge, stages):
    """Sends the frame in, and returns how many came out."""
    outputs = [output for stage in stages if stage["kind"] != "switch"
               for output in stage["outputs"] or []
               if output["port"] != "CONTROLLER"]
    entry = stages[-1]["input"]
    bridge.inject(entry["port"], bytes.fromhex(entry["frame"]))
    sent = bridge.wait_sent(len(outputs))
    assert {port: sorted(frames) for port, frames in sent.items()} == \
        frames_of(outputs), stages
    return len(outputs)


@pytest.mark.parametrize("keys", [{}, {"tables": 1}], ids=["whole", "flat"])
def test_random_rules_on_a_sliced_access_network(ovs, halvisor, keys):
    rng = random.Random(len(keys))
    bridge = ovs.add_bridge("1.3", ports=3)
    addresses = {"red": Address.free(), "blue": Address.free()}
    ports = {"red": [2, 101, 102], "blue": [2, 103, 104]}
    proxy = halvisor(pon_config(bridge, *addresses.values(), **keys))
    proxy.wait_up("edge")
    for name, address in addresses.items():
        ofctl = Ofctl(address.active)
        ofctl("add-group", "group_id=1,type=all,bucket=output:{1},"
              "bucket=output:{2}".format(*ports[name]))
        ofctl.add_flows(*random_rules(rng, ports[name]))

    seen = Counter()
    with Control(proxy) as control:
        for _ in range(40):
            packet = rng.choice(PACKETS)
            if rng.random() < 0.3:
                vlan = rng.choice([11, 13, 50, 100, 200])
                where = {"backend": "edge"}
                packet += f",in_port={rng.randint(1, 3)},dl_vlan={vlan}"
            else:
                where = {"slice": rng.choice(list(ports))}
                packet += f",in_port={rng.choice(ports[where['slice']])}"
            stages = control.call("trace", packet=packet, **where)
            n_sent = check(bridge, stages)
            seen[stages[0]["kind"], min(n_sent, 2)] += 1
            seen["software"] += "in software" in str(stages[-1])
            assert n_sent == len(stages[0]["outputs"] or [])
    assert seen["switch", 1] and seen["switch", 2] and seen["slice", 0]
    assert bool(seen["software"]) == bool(keys)


@pytest.mark.parametrize("version", ["1.0", "1.3"])
def test_every_kind_of_packet_hits_the_rule_made_of_its_text(
        ovs, halvisor, version):
    texts = ["dl_vlan=5,dl_vlan_pcp=3,dl_src=02:00:00:00:00:09",
             "tcp,nw_src=1.2.3.4,nw_dst=5.6.7.8,nw_tos=32,tp_src=1,tp_dst=2",
             "udp,tp_src=3,tp_dst=4", "icmp,icmp_type=8,icmp_code=1",
             "arp,arp_op=2,arp_spa=1.1.1.1,arp_tpa=2.2.2.2"]
    if version == "1.3":
        texts += ["sctp,tp_src=5,tp_dst=6,ip_ecn=1",
                  "udp6,ipv6_src=::1,ipv6_dst=::2,ipv6_label=9,tp_dst=7",
                  "icmp6,icmp_type=135,icmp_code=0,nd_target=::5,"
                  "nd_sll=02:00:00:00:00:03",
                  "mpls,mpls_label=77,mpls_tc=2,mpls_bos=0"]
    bridge = ovs.add_bridge(version, ports=10)
    address = Address.free()
    proxy = halvisor(whole_switch(bridge.backend(), address))
    proxy.wait_up()
    Ofctl(address.active).add_flows(*(
        f"priority={port},{text},actions={port}"
        for port, text in enumerate(texts, 2)))
    with Control(proxy) as control:
        for port, text in enumerate(texts, 2):
            stages = control.call("trace", packet=f"in_port=1,{text}")
            assert check(bridge, stages) == 1
            assert stages[-1]["outputs"][0]["port"] == port


def test_says_why_and_counts_nothing(ovs, halvisor):
    bridge = ovs.add_bridge("1.3", ports=3)
    red = Address.free()
    proxy = halvisor(pon_config(bridge, red, Address.free()))
    proxy.wait_up("edge")
    ofctl = Ofctl(red.active)
    ofctl.add_flows("in_port=101,actions=102,2")

    text = proxy.manage_text("trace", "in_port=101", "--slice", "red")
    assert text.startswith(
        "slice red, switch 0xa1\n"
        "  in at port 101: dl_type=0x88b5\n"
        "  table=0,priority=32768,in_port=101 actions=output:102,output:2\n"
        "  not out at port 2: the packet would be outside the flowspace there\n"
        "  out at port 102, unchanged\n")
    assert "access (pon): VLAN 11 on the trunk is port 101\n" in text
    assert "  out at port 1: dl_type=0x88b5,dl_vlan=12\n" in text
    assert "n_packets=0," in ofctl.flows(counters=True)[0]

    with Control(proxy) as control:
        def reasons(packet, **where):
            return [stage["why"] for stage in
                    control.call("trace", packet=packet, **where)
                    if not stage["takes"]]

        assert reasons("in_port=1,dl_vlan=99") == [
            "VLAN 99 on the trunk is no subscriber's"]
        assert reasons("in_port=2,dl_vlan=200", dpid="0xa1") == [
            "these headers are not its own on port 2"]
        assert reasons("in_port=1", frame=frame(11, 7).hex()) == []
        ofctl("mod-port", 101, "no-receive")
        assert "VLAN 11 on the trunk is port 101, which is turned off" in \
            reasons("in_port=101", backend="pon")

        for complaint, arguments in [
            ("say where it enters", {"packet": "tcp"}),
            ("no port 103", {"packet": "in_port=103", "slice": "red"}),
            ("no such field", {"packet": "in_port=1,colour=3"}),
            ("ipv6_exthdr", {"packet": "in_port=1,ipv6,ipv6_exthdr=4"}),
            ("two hexadecimal", {"packet": "in_port=1", "frame": "abc"}),
            ("14 to 65000", {"packet": "in_port=1", "frame": "ab"}),
        ]:
            assert complaint in control.error("trace", **arguments)


def test_finds_the_best_of_more_entries_than_one_turn_scans(
        halvisor, fake_switch, connect):
    address = Address.free()
    proxy = halvisor(whole_switch(fake_switch().backend(), address))
    proxy.wait_up()
    client = connect(address)
    client.apply(*(client.parser.OFPFlowMod(
        client, table_id=n % 8, priority=n, instructions=[
            client.parser.OFPInstructionGotoTable(n % 8 + 1)] * (n % 8 < 7))
        for n in range(4000)))
    device = proxy.manage("trace", "in_port=1")[-1]
    assert [step["priority"] for step in device["steps"]] == [
        *range(3992, 4000)]
