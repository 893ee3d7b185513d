"""The nxp driver's netlink against Debian's own kernel, under QEMU.

The guest's ports are veth pairs, so it is the kernel that filters, and not a
chip. What the driver wrote is read back with iproute2.
"""

import json
import re
import shutil

import pytest

from rig.guest import Guest
from rig.halvisor import program

MODULES = ["veth", "sch_ingress", "cls_flower", "act_gact", "act_mirred", "llc",
           "stp", "bridge"]
A = "02:00:00:00:00:0a"
SOURCE = "dl_src=02:00:00:00:00:01"

# A port's cable is wN, and what that has received is what the port has sent.
SENT = "sh cat /sys/class/net/w[123]/statistics/rx_packets"
FILTERS = "sh tc -j filter show dev p{} ingress"

STANDALONE = f"""\
open
software
open
insert 0 1 priority=1,ip,nw_dst=10.1.0.0/16,actions=output:2
insert 0 1 priority=1,in_port=1,ip,nw_dst=10.1.0.0/16,actions=output:2
insert 0 2 priority=3,in_port=1,tcp,nw_src=10.9.9.9,tcp_dst=22,actions=drop
insert 0 3 priority=2,in_port=1,udp,udp_src=0x400/0xfc00,actions=controller
insert 0 4 in_port=3,dl_dst={A},actions=output:1
insert 0 5 priority=1,in_port=3,ipv6,actions=output:2
{FILTERS.format(1)}
{FILTERS.format(3)}
send w1 tcp,nw_dst=10.1.2.3,tcp_dst=22
send w1 udp,nw_dst=10.1.2.3,udp_src=53
send w1 tcp,nw_src=10.9.9.9,nw_dst=10.1.2.3,tcp_dst=22
send w1 udp,nw_dst=10.1.2.3,udp_src=1030
send w1 tcp,nw_dst=10.2.2.3
send w3 arp,dl_dst={A}
send w3 ipv6,dl_dst=33:33:00:00:00:01
{SENT}
read 0 1
remove 0 2
remove 0 3
clear 0
{FILTERS.format(1)}
insert 0 6 in_port=2,actions=drop
sh tc qdisc del dev p2 ingress
read 0 6
{FILTERS.format(2)}
close
sh tc qdisc show ingress
"""

# The first run ends as in a crash.
CRASH = f"""\
software
open
insert 0 1 in_port=1,ip,actions=drop
insert 1 2 dl_dst={A},actions=output:2
"""

BRIDGED = f"""\
software
open
{FILTERS.format(1)}
insert 1 1 dl_dst={A},actions=output:3
insert 1 2 dl_dst=02:00:00:00:01:02,actions=output:3
sh bridge -j fdb show br hv0 state static
sh bridge -j -d link show
sh ip -j -d link show hv0
sh until bridge link show dev p3 | grep -q forwarding; do :; done
{SENT}
send w1 ip,{SOURCE},dl_dst={A}
send w1 ip,{SOURCE},dl_dst=02:00:00:00:00:0b
send w1 arp,{SOURCE},dl_dst=ff:ff:ff:ff:ff:ff
send w1 ip,{SOURCE},dl_dst=01:00:5e:00:00:01
send w2 ip,dl_src=02:00:00:00:00:02,dl_dst=02:00:00:00:00:01
remove 1 1
send w1 ip,{SOURCE},dl_dst={A}
{SENT}
close
sh ip -j link show type bridge
"""

SCRIPT = f"""
for i in 1 2 3; do
    ip link add p$i address 02:00:00:00:01:0$i type veth peer name w$i
    echo 1 >/proc/sys/net/ipv6/conf/p$i/disable_ipv6
    echo 1 >/proc/sys/net/ipv6/conf/w$i/disable_ipv6
    ip link set p$i up
    ip link set w$i up
done
run() {{
    echo "== $1"
    nxp-probe "$2" p1 p2 p3
}}
run standalone "mac_ports=3 assume_no_fragments=true" <<END
{STANDALONE}END
run crash bridge=hv0 <<END
{CRASH}END
run refused "" <<END
open
END
run bridged bridge=hv0 <<END
{BRIDGED}END
"""


class Transcript:
    """What the probe printed in one run, to be taken in order."""

    def __init__(self, text):
        self.steps = [(command, output.strip()) for command, output in
                      re.findall(r"^> (.*)\n((?:[^>].*\n)*)", text, re.M)]

    def next(self, start):
        """The output of the next such command. Those before it say nothing."""
        while True:
            command, output = self.steps.pop(0)
            if command.startswith(start):
                return output
            assert output in ("", "packets: 0"), command

    def json(self, start):
        return json.loads(self.next(start))

    def sent(self):
        return [int(count) for count in self.next(SENT).split()]

    def filters(self, port):
        """The protocol, keys and action of each, in order."""
        def action(first):
            if first["kind"] == "mirred":
                return f"{first['mirred_action']} {first['to_dev']}"
            return first["control_action"]["type"]

        return [(item["protocol"], item["options"]["keys"],
                 action(*item["options"]["actions"]))
                for item in self.json(FILTERS.format(port))
                if "options" in item]


def check_standalone(probe):
    last_trap = ("all", {}, "trap")
    # With skip_sw, the kernel knows that no chip took the filter.
    assert probe.next("open").startswith(
        "failed: p1: cannot add a filter: Operation not supported")
    assert probe.next("open") == ""
    assert "port 3 is in MAC mode" in probe.next("insert")

    ipv4 = {"eth_type": "ipv4"}
    assert probe.filters(1) == [
        ("ip", {**ipv4, "ip_proto": "tcp", "src_ip": "10.9.9.9",
                "dst_port": 22}, "drop"),
        ("ip", {**ipv4, "ip_proto": "udp", "src_port": 0x400,
                "src_port_mask": "fc00"}, "trap"),
        ("ip", {**ipv4, "dst_ip": "10.1.0.0/16"}, "redirect p2"),
        last_trap]
    assert probe.filters(3) == [
        ("all", {"dst_mac": A}, "redirect p1"),
        *(("ipv6", {"eth_type": "ipv6",
                    "dst_mac": f"0{bit}:00:00:00:00:00/01:00:00:00:00:00"},
           "redirect p2") for bit in (0, 1)),
        last_trap]

    assert probe.sent() == [1, 3, 0]
    assert probe.next("read") == "packets: 2"
    assert probe.next("remove") == "packets: 1"
    assert probe.next("remove") == "packets: 1"
    assert probe.filters(1) == [last_trap]

    assert probe.next("read").startswith("lost: acl")
    assert probe.filters(2) == [last_trap]
    assert "ingress" not in probe.next("sh tc qdisc show")


def check_bridged(probe):
    assert probe.filters(1) == []
    assert probe.next("insert") == ""
    assert "one of its own" in probe.next("insert")
    assert [(item["mac"], item["ifname"], item["state"])
            for item in probe.json("sh bridge -j fdb")] == [(A, "p3", "static")]
    assert [(port["ifname"], port["master"], port["learning"], port["flood"],
             port["mcast_flood"], port["bcast_flood"])
            for port in probe.json("sh bridge -j -d link")] == [
        (f"p{i}", "hv0", False, False, False, False) for i in (1, 2, 3)]
    [bridge] = probe.json("sh ip")
    settings = bridge["linkinfo"]["info_data"]
    assert bridge["inet6_addr_gen_mode"] == "none"
    assert not any(settings[name] for name in
                   ("stp_state", "vlan_filtering", "mcast_snooping"))

    before, after = probe.sent(), probe.sent()
    assert before == [1, 3, 0], "a bridge has sent something of its own"
    assert after == [1, 3, 1]
    assert not any(probe.json("sh ip"))


def test_a_real_kernel_understands_the_driver(tmp_path):
    if not shutil.which("qemu-system-x86_64") or not shutil.which("busybox"):
        pytest.skip("QEMU or BusyBox is not installed")
    guest = Guest(tmp_path, MODULES)
    guest.add_programs(program("nxp-probe"), "/usr/sbin/tc", "/usr/sbin/bridge",
                       "/usr/sbin/ip")
    output = guest.run(SCRIPT)
    print(output)
    runs = dict(re.findall(r"^== (\w+)\n((?:(?!== ).*\n)*)", output, re.M))

    check_standalone(Transcript(runs["standalone"]))
    assert "failed" not in runs["crash"]
    assert "p1 is in a bridge" in runs["refused"]
    check_bridged(Transcript(runs["bridged"]))
