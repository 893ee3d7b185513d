"""halvisor-agent's software switch, on veth pairs and among real hosts."""

import json
import re
import socket
import sys
from contextlib import ExitStack
from dataclasses import replace
from itertools import product

import pytest
from scapy.layers.inet import IP, UDP
from scapy.layers.l2 import Dot1AD, Dot1Q, Ether

from rig import wire
from rig.address import Address
from rig.agent import Agent, AgentSwitch, agent_backend, private_network
from rig.conformance import AGENT, PROXIED_AGENT, run_tester
from rig.differential.compare import Subject, compare
from rig.differential.profile import Profile
from rig.halvisor import Halvisor, whole_switch
from rig.network import Host, cable
from rig.ofctl import Ofctl
from rig.ovs import OpenVSwitch
from rig.process import ROOT, Process, attempt, run
from rig.wait import wait_until

ETHER = Ether(src="02:00:00:00:00:01", dst="02:00:00:00:00:02")
DATAGRAM = IP(src="10.0.0.1", dst="10.0.0.2") / UDP() / bytes(range(30))
FRAME = bytes(ETHER / DATAGRAM)


@pytest.fixture
def network():
    """A network namespace for the test, and an ExitStack that ends before it.

    The fixture 'ovs' lives outside, so it is of no use here.
    """
    with ExitStack() as stack:
        try:
            stack.enter_context(private_network())
        except PermissionError:
            pytest.skip("test_in_a_user_namespace runs this")
        yield stack


def test_in_a_user_namespace():
    """For a user who may not make a network namespace."""
    if attempt("unshare", "--net", "true").returncode == 0:
        pytest.skip("the others run directly")
    if attempt("unshare", "-Urn", "true").returncode:
        pytest.skip("the kernel lets this user make no namespaces")
    run("unshare", "-Urn", sys.executable, "-m", "pytest", __file__,
        "-k", "not test_in_a_user_namespace", timeout=900)


@pytest.fixture
def switch(network, tmp_path):
    switch = AgentSwitch(tmp_path)
    network.callback(switch.close)
    return switch


def forward(switch, port, frame, count=1):
    switch.inject(port, frame)
    return switch.wait_sent(count)


def counters(client, port):
    return client.stats(client.parser.OFPPortStatsRequest(
        client, flags=0, port_no=port))[0]


def test_tags_and_sizes_come_through_unchanged(switch):
    switch.ofctl.add_flows("in_port=1,vlan_vid=0x1000/0x1000,actions=3",
                           "priority=1,in_port=1,actions=2")
    for tags in Dot1Q(vlan=0), Dot1Q(vlan=7, prio=5), Dot1AD(vlan=8) / Dot1Q():
        frame = bytes(ETHER / tags / DATAGRAM)
        assert forward(switch, 1, frame) == {3: [frame]}
    assert forward(switch, 1, FRAME.ljust(1614)) == {2: [FRAME.ljust(1614)]}
    assert forward(switch, 1, FRAME[:20]) == {2: [FRAME[:20] + bytes(40)]}


def test_what_the_machine_itself_sends_is_not_switched(switch):
    switch.ofctl.add_flows("in_port=1,actions=2")
    with socket.socket(socket.AF_PACKET, socket.SOCK_RAW) as own:
        own.sendto(FRAME[::-1], ("p1", 0))
    assert forward(switch, 1, FRAME, 2) == {1: [FRAME[::-1]], 2: [FRAME]}


def test_normal_is_refused_and_does_not_flood(switch, connect):
    client = connect(switch.address)
    normal = [client.output(client.ofp.OFPP_NORMAL)]
    assert len(client.errors(client.flow_mod({}, normal),
                             client.packet_out(FRAME, normal))) == 2
    client.apply(client.packet_out(FRAME[::-1], [client.output(2)]))
    assert switch.wait_sent() == {2: [FRAME[::-1]]}


def test_the_rings_go_round_in_order_and_count_what_overflows(switch, connect):
    client = connect(switch.address)
    client.apply(client.flow_mod({"in_port": 1}, [client.output(2)]))
    frames = [FRAME + number.to_bytes(2, "big") for number in range(1500)]
    for start in range(0, len(frames), 100):
        for frame in frames[start:start + 100]:
            switch.inject(1, frame)
        assert switch.wait_sent(100) == {2: frames[start:start + 100]}

    switch.agent.pause()
    for frame in frames:
        switch.inject(1, frame)
    switch.agent.resume()
    wait_until(lambda: counters(client, 1).rx_dropped
               + client.flows()[0].packet_count == 3000)
    one, two = counters(client, 1), counters(client, 2)
    assert one.rx_packets == 3000 and one.rx_dropped > 0
    assert two.tx_packets + two.tx_dropped == 3000 - one.rx_dropped


def test_a_frame_that_is_too_long_holds_up_no_other(switch, connect):
    client = connect(switch.address)
    run("ip", "link", "set", "w2", "mtu", 500)
    sizes = 1000, 100, 1000, 1000, 200, 5000, 300
    client.apply(*(client.packet_out(FRAME.ljust(size), [client.output(2)])
                   for size in sizes))
    assert list(map(len, switch.wait_sent(3)[2])) == [100, 200, 300]
    assert counters(client, 2).tx_dropped == 4


def test_it_follows_a_growing_mtu(switch, connect):
    client = connect(switch.address)
    client.apply(client.flow_mod({"in_port": 1}, [client.output(2)]))
    for name in "w1", "p1", "p2", "w2":
        run("ip", "link", "set", name, "mtu", 9000)
    counters(client, 1)  # By its answer the agent has looked.
    assert forward(switch, 1, FRAME.ljust(9014)) == {2: [FRAME.ljust(9014)]}


def wait_for_port(client, number, reason, state=None):
    client.wait_for(lambda message: message.msg_type == wire.PORT_STATUS
                    and message.desc.port_no == number
                    and message.reason == reason
                    and state in (None, message.desc.state))


def test_a_group_fails_over_with_the_link(switch, connect):
    client = connect(switch.address)
    ofp = client.ofp
    switch.ofctl("add-group", "group_id=1,type=ff,bucket=watch_port:2,output:2,"
                              "bucket=watch_port:3,output:3")
    switch.ofctl.add_flows("in_port=1,actions=group:1")
    assert client.ports()[2].curr_speed == 10_000_000
    for _ in range(2):
        assert forward(switch, 1, FRAME) == {2: [FRAME]}
        switch.taps.pop(2).close()
        run("ip", "link", "set", "w2", "down")
        wait_for_port(client, 2, ofp.OFPPR_MODIFY, ofp.OFPPS_LINK_DOWN)
        assert forward(switch, 1, FRAME) == {3: [FRAME]}
        run("ip", "link", "set", "w2", "up")
        switch.listen(2)
        wait_for_port(client, 2, ofp.OFPPR_MODIFY, ofp.OFPPS_LIVE)


def test_a_port_mod_turns_the_interface_off_and_on(switch):
    switch.ofctl.add_flows("in_port=1,actions=2")
    switch.ofctl("mod-port", 1, "down")
    assert "UP" not in run("ip", "link", "show", "p1")
    switch.ofctl("mod-port", 1, "up")
    switch.listen(1)
    assert forward(switch, 1, FRAME) == {2: [FRAME]}


@pytest.mark.parametrize("how", ["deleted", "moved away", "renamed"])
def test_an_interface_vanishes_and_returns(switch, connect, network, tmp_path,
                                           how):
    client = connect(switch.address)
    ofp = client.ofp
    client.apply(client.flow_mod({"in_port": 1}, [client.output(2)]),
                 client.flow_mod({"in_port": 2}, [client.output(1)]))
    if how == "deleted":
        switch.unplug(2)
    elif how == "renamed":
        run("ip", "link", "set", "p2", "down")
        run("ip", "link", "set", "p2", "name", "other")
    else:
        away = Host("away", tmp_path, 1)
        network.callback(away.holder.kill)
        run("ip", "link", "set", "p2", "netns", away.holder.pid)
    wait_for_port(client, 2, ofp.OFPPR_DELETE)
    assert "port 2 waits for p2: there is no such" in switch.agent.log()
    assert set(client.ports()) == {1, 3, 4}

    if how == "deleted":
        switch.plug(2)
    else:
        if how == "renamed":
            run("ip", "link", "set", "other", "name", "p2")
        else:
            away.run("ip", "link", "set", "p2", "netns", switch.agent.pid)
        run("ip", "link", "set", "p2", "addrgenmode", "none")
        switch.set_link(2, True)
    wait_for_port(client, 2, ofp.OFPPR_ADD)
    wait_until(lambda: client.ports()[2].state == ofp.OFPPS_LIVE)
    assert forward(switch, 1, FRAME) == {2: [FRAME]}
    assert forward(switch, 2, FRAME) == {1: [FRAME]}


def test_a_queue_is_a_traffic_class(switch):
    if attempt("tc", "qdisc", "add", "dev", "p2", "root", "handle", "1:",
               "htb").returncode:
        pytest.skip("the kernel has no htb")
    run("tc", "class", "add", "dev", "p2", "parent", "1:", "classid", "1:4",
        "htb", "rate", "8bit", "burst", 100, "cburst", 100, "quantum", 1500)
    switch.ofctl.add_flows("in_port=1,actions=set_queue:3,2",
                           "in_port=3,actions=2,set_queue:9,2")
    for _ in range(50):
        switch.inject(1, FRAME)
    wait_until(lambda: re.search(r"backlog \w+ 4\dp", run(
        "tc", "-s", "class", "show", "dev", "p2")))
    switch.sent()

    # What waits there holds up nothing else.
    other = FRAME + b"other"
    for _ in range(6):
        for _ in range(50):
            switch.inject(3, other)
        assert switch.wait_sent(100)[2].count(other) >= 99


def test_hosts_that_leave_work_to_their_cards_get_through(network, tmp_path):
    """The receiver's kernel is the judge of every checksum and length."""
    hosts = [Host(f"h{number}", tmp_path, number) for number in (1, 2)]
    addresses = ["10.0.0.2", "fd00::2"]
    for number, host in enumerate(hosts, 1):
        network.callback(host.holder.kill)
        host.plug(None, f"p{number}")
        host.run("ethtool", "-K", "eth0", "tx", "on", "tso", "on")
        host.run("ip", "address", "add", f"fd00::{number}/64", "dev", "eth0",
                 "nodad")
        if attempt(*host.prefix, "ip", "link", "add", "tunnel", "type", "vxlan",
                   "id", 1, "dstport", 4789, "udpcsum", "dev", "eth0",
                   "remote", f"10.0.0.{3 - number}").returncode == 0:
            host.run("ip", "address", "add", f"10.9.0.{number}/24", "dev",
                     "tunnel")
            host.run("ip", "link", "set", "tunnel", "up")
            addresses[2:] = ["10.9.0.2"]

    # Out of port 3 and in at 4 under a tag, with an address changed and back.
    cable(None, "p3", None, "p4")
    address = Address.free()
    backend = agent_backend({number: f"p{number}" for number in (1, 2, 3, 4)})
    agent = Agent(whole_switch(backend, address), tmp_path)
    network.callback(agent.finish)
    agent.wait_up()
    ofctl = Ofctl(address.active)
    ofctl.add_flows(
        "in_port=1,ip,actions=set_field:10.7.7.7->ip_src,push_vlan:0x8100,3",
        "in_port=4,ip,vlan_vid=0x1000,"
        "actions=pop_vlan,set_field:10.0.0.1->ip_src,2",
        "priority=1,in_port=1,actions=2", "in_port=2,actions=1")

    for target in addresses:
        transfer = [sys.executable, ROOT / "tests/agent/transfer.py"]
        receiver = Process([*hosts[1].prefix, *transfer, "receive", target],
                           tmp_path / "receiver.log")
        network.callback(receiver.kill)
        receiver.wait_for_log("ready")
        hosts[0].run(*transfer, "send", target)
        receiver.wait_for_log("intact")

    # The sender's frames were glued: the switch counted more than it sent.
    sent = json.loads(hosts[0].run("ip", "-j", "-s", "link", "show", "eth0"))
    switched = ofctl("dump-aggregate", "in_port=1")
    assert (int(re.search(r"packet_count=(\d+)", switched)[1])
            > 2 * sent[0]["stats64"]["tx"]["packets"])


def test_slices_on_the_device_need_no_proxy(switch, connect):
    addresses = {10: Address.free(), 20: Address.free()}
    slices = {f"vlan{vlan}": {"switches": [{
        "backend": "device", "dpid": vlan, "listen": addresses[vlan].passive,
        "flowspace": [{"ports": ports, "vlan": vlan}]}]}
        for vlan, ports in ((10, "1,2"), (20, "1,3"))}
    backend = agent_backend({port: f"p{port}" for port in switch.taps})
    switch.agent.write_config({"backends": {"device": backend},
                               "slices": slices})
    switch.agent.manage("reload")
    for address in addresses.values():
        client = connect(address)
        client.apply(client.flow_mod({}, [client.output(client.ofp.OFPP_ALL)]))
    switch.inject(1, ETHER / Dot1Q(vlan=30) / DATAGRAM)
    for vlan, port in (10, 2), (20, 3):
        frame = bytes(ETHER / Dot1Q(vlan=vlan) / DATAGRAM)
        assert forward(switch, 1, frame) == {port: [frame]}


def test_it_serves_the_proxy_as_a_switch(switch, connect, network, tmp_path):
    address = Address.free()
    config = whole_switch(switch.backend(), address, 0xb1)
    config["slices"]["tenant"]["switches"][0]["flowspace"] = [{"ports": "1,2"}]
    proxy = Halvisor(config, tmp_path / "proxy")
    network.callback(proxy.finish)
    proxy.wait_up()
    ofctl = Ofctl(address.active)
    ofctl("add-meter", "meter=1,pktps,band=type=drop,rate=1000")
    ofctl("add-group", "group_id=1,type=all,bucket=2,bucket=CONTROLLER")
    ofctl.add_flows("actions=meter:1,write_metadata:5/7,goto_table:9",
                    "table=9,metadata=5/7,actions=group:1")
    client = connect(address)
    client.barrier()
    assert forward(switch, 1, FRAME) == {2: [FRAME]}
    assert client.wait_event(wire.PACKET_IN).data == FRAME
    assert [flow.packet_count for flow in client.flows()] == [1, 1]
    assert "WARN" not in proxy.log().upper()

    # It goes on while the proxy is away.
    proxy.finish()
    assert forward(switch, 1, FRAME) == {2: [FRAME]}


class AgentSubject(Subject):
    def __init__(self, client, switch):
        super().__init__(client, switch)
        self.deaf_ports = set()  # Departure.NO_RECV_COUNTED

    def inject(self, port, frame):
        if self.client.ports()[port].config & self.client.ofp.OFPPC_NO_RECV:
            self.deaf_ports.add(port)
        super().inject(port, frame)

    def settle(self):
        # The agent reads its rings in the turns that an answer takes.
        for _ in range(2):
            counters(self.client, 1)

    def blur(self, fact, profile):
        kind, properties = fact
        if kind == "GroupStats" and [] in properties.values():
            # Departure.DEAD_GROUP_UNCOUNTED
            return kind, {**properties, "packet_count": 0, "byte_count": 0}
        if kind == "Frame":  # Like any card, it pads short ones.
            return kind, {**properties,
                          "data": properties["data"].ljust(120, "0")}
        deaf = properties.get("port_no") in self.deaf_ports
        return kind, {name: value for name, value in properties.items()
                      if name != "tx_bytes" and not (deaf and "rx_" in name)}


def pytest_generate_tests(metafunc):
    """The switch is the same under each version, so each gets a seed of its
    own, unless more --seeds than usual ask for every pair."""
    if "seed" in metafunc.fixturenames:
        n_seeds = metafunc.config.getoption("seeds")
        metafunc.parametrize("seed, version", list(
            product(range(n_seeds), wire.VERSIONS) if n_seeds > 2
            else enumerate(wire.VERSIONS)))


def test_differential(network, tmp_path, connect, version, seed):
    ovs = OpenVSwitch()
    network.callback(ovs.stop)
    switch = AgentSwitch(tmp_path)
    network.callback(switch.close)
    subject = AgentSubject(connect(switch.address, version), switch)
    # Departure.THREE_VLAN_TAGS, Departure.LATE_PACKET_IN_COOKIE
    profile = replace(Profile.between(version, "1.3"), local_port=False,
                      stacked_vlans=False, late_packet_ins=False,
                      uncounted_ports=tuple(switch.taps))
    agreed = compare(ovs, subject, profile, seed)
    assert agreed["FlowStats"] and agreed["Frame"] + agreed["PacketIn"]


@pytest.mark.parametrize("sample, version, device", [
    (["of10/action/0[0-2]*"], "1.0", AGENT),
    (["of13/action/1[12]*", "of13/action/2[067]*", "of13/action/25*/1[09]*",
      "of13/action/25*/37*", "of13/match/39*Mask*"], "1.3", AGENT),
    (["of13/action/1[17]*", "of13/action/2[67]*"], "1.3", PROXIED_AGENT)],
    ids=["1.0", "1.3", "behind the proxy"])
def test_conformance(network, shared_data, sample, version, device):
    """Mostly what Open vSwitch lacks. tools/conformance runs all."""
    folder = shared_data / "os-ken/switch"
    patterns = [path for glob in sample for path in folder.glob(f"{glob}.json")]
    results = run_tester(patterns, version, device)
    assert len(results) >= 9
    assert {name: why for name, why in results.items() if why is not None} == {}


def test_the_benchmark_prints_its_table(network):
    output = run(sys.executable, "-m", "benchmarks", "--tiny", "forwarding",
                 timeout=300)
    assert len(re.findall(r"^\| [^|]+( \| [\d.,*]+){5} \|$", output, re.M)) == 4
