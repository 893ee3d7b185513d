"""A restarted halvisor adopts what is on its switches, and drops no frame."""

import random
import re
import sqlite3
from contextlib import closing
from functools import partial

import pytest

from rig import wire
from rig.address import Address
from rig.halvisor import whole_switch
from rig.ofctl import Ofctl
from rig.relay import Relay
from rig.traffic import Stream, Traffic, udp
from rig.wait import wait_until
from slices import configure

FRAME = udp()
NARROW = {"use": "always", "tables": [
    {"match": "in_port, vlan_vid, eth_src, eth_dst"},
    {"match": "vlan_vid, eth_type, ip_proto, ipv4_src, ipv4_dst, udp_dst"}]}


class Setup:
    """halvisor behind a relay, with a frame of each stream after each write."""

    def __init__(self, ovs, halvisor, cleanup, folder, version):
        self.bridge = ovs.add_bridge(version, ports=6)
        self.relay = Relay(self.bridge)
        self.cleanup = cleanup
        cleanup.callback(self.relay.close)
        self.launch = partial(halvisor, folder=folder)

    def start(self, config):
        self.config = config
        self.proxy = self.launch(config)
        self.proxy.wait_up()

    def watch(self, *streams):
        self.traffic = Traffic([Stream(self.bridge, *s) for s in streams])
        self.cleanup.callback(self.traffic.stop)
        self.relay.after_write = self.traffic.send
        self.traffic.send()
        assert self.traffic.mishaps == []

    def restart(self):
        """With kill -9. Returns the writes that it took."""
        if self.proxy.running():
            self.proxy.crash()
        self.proxy.finish()
        self.relay.take_writes()
        self.start(self.config)
        return self.relay.take_writes()

    def check_restarts_write_nothing(self):
        before = self.bridge.ofctl.flows()
        for _ in range(2):
            assert self.restart() == [], before
        assert self.bridge.ofctl.flows() == before
        self.traffic.send()
        assert self.traffic.mishaps == []


@pytest.fixture
def setup(ovs, halvisor, cleanup, tmp_path):
    return partial(Setup, ovs, halvisor, cleanup, tmp_path / "proxy")


def make_history(tenant, net):
    """Rules and groups whose numbers below depend on what came and went. They
    send port 1's UDP to port 2, and to port 3 if it is for UDP port 8."""
    rng = random.Random(1)
    for group in 9, 7, 8, 6:
        tenant("add-group", f"group_id={group},type=all,"
                            f"bucket=output:{2 + group % 2}")
    tenant("del-groups", "group_id=9")
    rules = [f"table=1,priority={rng.randrange(1, 999)},udp,udp_dst={100 + i},"
             f"actions=set_field:{net}.{i}->ip_dst,output:2" for i in range(20)]
    rules += [f"priority={rng.randrange(1, 999)},in_port={port},"
              f"actions=goto_table:1" for port in (1, 2, 3)]
    rules += ["table=1,priority=5,udp,udp_dst=7,actions=group:6",
              "table=1,priority=4,udp,udp_dst=8,actions=group:7",
              "table=1,priority=3,udp,udp_dst=9,actions=3,controller"]
    rng.shuffle(rules)
    tenant.add_flows(*rules)
    for port in 100, 104, 111:
        tenant("del-flows", f"table=1,udp,udp_dst={port}")


def streams(net):
    return [(1, frame, {port: [frame]}) for port, frame in
            ((2, udp(f"{net}.2", 7)), (3, udp(f"{net}.2", 8)))]


@pytest.mark.parametrize("version, keys", [
    ("1.0", {}), ("1.2", {}), ("1.3", {}), ("1.3", {"tables": 1}),
    ("1.3", {"pipeline": NARROW})])
def test_a_whole_switch(setup, version, keys):
    rig, address = setup(version), Address.free()
    rig.start(whole_switch(rig.relay.backend(**keys), address))
    tenant = Ofctl(address.active)
    make_history(tenant, "10.0.0")
    tenant("mod-port", 5, "no-forward")
    rig.watch(*streams("10.0.0"))
    rig.check_restarts_write_nothing()


@pytest.mark.parametrize("version", ["1.0", "1.3"])
def test_slices(setup, version):
    rig = setup(version)
    config, addresses = configure(
        rig.relay,
        red=[{"ports": "1-3", "ipv4_dst": "10.0.0.0/24"},
             {"ports": "4", "ipv4_dst": "10.0.0.0/28"}],
        blue=[{"ipv4_dst": "10.0.1.0/24"}])
    rig.start(config)
    make_history(Ofctl(addresses["blue"].active), "10.0.1")
    red = Ofctl(addresses["red"].active)
    make_history(red, "10.0.0")
    red.add_flows(*(f"table=1,udp,udp_dst={port},actions={actions}"
                    for port, actions in enumerate(
                        ("4", "2,4", "flood", "4,controller", "3,4"), 200)))
    red("del-flows", "table=1,udp,udp_dst=200")
    inside = udp("10.0.0.2", 204)
    rig.watch(*streams("10.0.0"), *streams("10.0.1"),
              (1, inside, {3: [inside], 4: [inside]}))
    rig.check_restarts_write_nothing()


@pytest.mark.parametrize("sliced", [False, True])
def test_meters_action_sets_and_every_type_of_group(setup, sliced):
    rig = setup("1.3")
    config, addresses = configure(
        rig.relay, red=[{"ipv4_dst": "10.0.0.0/24"}] if sliced else {})
    rig.start(config)
    tenant = Ofctl(addresses["red"].active)
    tenant("add-meter", "meter=2,pktps,band=type=drop,rate=100000")
    tenant("add-meter",
           "meter=1,kbps,burst,stats,band=type=drop,rate=900,burst_size=90")
    for group in ("4,type=select,bucket=weight:3,output:2,bucket=output:3",
                  "3,type=ff,bucket=watch_port:2,output:2",
                  "2,type=indirect,bucket=group:3", "1,type=all,bucket=flood"):
        tenant("add-group", f"group_id={group}")
    tenant.add_flows(
        "in_port=3,ip,actions=meter:1,group:4", "in_port=4,actions=group:1",
        "in_port=2,ip,actions=write_actions(set_field:10.0.0.9->ip_dst,"
        "output:1),goto_table:1",
        "in_port=1,actions=meter:2,write_actions(group:2),goto_table:1",
        "table=1,actions=")
    rig.watch((1, FRAME, {2: [FRAME]}))
    rig.check_restarts_write_nothing()


def test_actions_of_an_old_tenant(setup, connect):
    rig, address = setup("1.3"), Address.free()
    rig.start(whole_switch(rig.relay.backend(), address))
    connect(address, "1.0").barrier()  # So that the rule for misses stays.
    tenant = Ofctl(address.active, "1.0")
    tenant.add_flows(*(f"in_port={port},actions=mod_vlan_vid:{port},6"
                       for port in (3, 1, 4, 2)))
    tenant("del-flows", "in_port=3")
    rig.watch(*((port, FRAME, {6: [udp(vlan=port)]}) for port in (1, 2, 4)))
    rig.check_restarts_write_nothing()


@pytest.mark.parametrize("version", ["1.0", "1.3"])
def test_an_access_network(setup, version):
    rig, address = setup(version), Address.free()
    config = whole_switch(rig.relay.backend(), address)
    config["slices"]["tenant"]["switches"][0]["backend"] = "pon"
    config["backends"]["pon"] = {
        "type": "gepon", "switch": "device", "trunk": 1, "uplinks": [2],
        "tails": [{"port": 100 + n, "vlan": 10 + n} for n in range(1, 21)]}
    rig.start(config)
    tenant = Ofctl(address.active)
    tenant("add-group", "group_id=1,type=all,bucket=output:102")
    tenant.add_flows("priority=9,in_port=101,actions=2",
                     "priority=1,arp,actions=flood",
                     "priority=7,in_port=2,ip,actions=group:1")
    rig.watch((1, udp(vlan=11), {2: [FRAME]}), (2, FRAME, {1: [udp(vlan=12)]}))
    rig.check_restarts_write_nothing()


@pytest.mark.parametrize("version", ["1.0", "1.3"])
def test_new_entries_are_in_before_the_old_go(setup, version):
    """Here the old do the same at other priorities, as after an upgrade."""
    rig, address = setup(version), Address.free()
    rig.start(whole_switch(rig.relay.backend(), address))
    Ofctl(address.active).add_flows("priority=20,udp,in_port=1,actions=2",
                                    "priority=10,in_port=1,actions=3")
    rig.proxy.crash()
    rig.bridge.ofctl("del-flows")
    rig.bridge.ofctl.add_flows("priority=15,udp,in_port=1,actions=2",
                               "priority=12,in_port=1,actions=3")
    rig.watch((1, FRAME, {2: [FRAME]}))
    assert len(rig.restart()) == 4
    assert rig.traffic.mishaps == []
    assert re.findall(r"priority=(\d+)", str(rig.bridge.ofctl.flows())) in (
        ["10", "20"], ["20", "10"])


def test_without_their_stored_priorities_entries_move_without_a_gap(setup):
    rig, address = setup("1.0"), Address.free()
    rig.start(whole_switch(rig.relay.backend(), address))
    make_history(Ofctl(address.active), "10.0.0")
    rig.watch(*streams("10.0.0"))
    rig.proxy.crash()
    path = rig.proxy.config_file.parent / "state/store.sqlite"
    with closing(sqlite3.connect(path, isolation_level=None)) as store:
        store.execute("DELETE FROM record WHERE shelf = 'numbers'")
    assert rig.restart() != []
    assert rig.traffic.mishaps == []


@pytest.mark.parametrize("version, n_writes", [
    ("1.0", 1), ("1.0", 9), ("1.3", 1)])
def test_kill_in_the_middle_of_a_change(setup, connect, version, n_writes):
    rig, address = setup(version), Address.free()
    rig.start(whole_switch(rig.relay.backend(), address))
    tenant = Ofctl(address.active)
    make_history(tenant, "10.0.0")
    rig.watch(*streams("10.0.0"))
    rig.relay.take_writes()

    def after_write():
        rig.traffic.send()
        if len(rig.relay.writes) == n_writes:
            rig.proxy.crash()
            rig.relay.cut()

    # It takes the streams over from a rule that does the same.
    rig.relay.after_write = after_write
    client = connect(address)
    client.send(client.flow_mod(
        {"in_port": 1}, priority=2000,
        instructions=[client.parser.OFPInstructionGotoTable(1)]))
    wait_until(lambda: not rig.proxy.running())
    rig.relay.after_write = rig.traffic.send
    rig.relay.cut()
    rig.relay.mend()
    rig.restart()
    rig.check_restarts_write_nothing()

    rig.traffic.stop()
    tenant("del-flows")
    assert rig.bridge.ofctl.flows() == []


@pytest.mark.parametrize("version", ["1.0", "1.3"])
def test_counters_and_idle_timers_carry_on(ovs, setup, connect, version):
    rig, address = setup(version), Address.free()
    rig.start(whole_switch(rig.relay.backend(), address))
    tenant = Ofctl(address.active)
    tenant("add-group", "group_id=1,type=all,bucket=output:2")
    tenant.add_flows("in_port=1,actions=group:1",
                     "in_port=2,idle_timeout=600,actions=1")
    for port in 1, 1, 2:
        rig.bridge.forward(port, FRAME)

    assert rig.restart() == []
    rig.bridge.forward(1, FRAME)
    client = connect(address)
    assert sorted(flow.packet_count for flow in client.flows()) == [1, 3]
    [group] = client.stats(client.parser.OFPGroupStatsRequest(client))
    assert group.packet_count == 3
    assert "idle_timeout=600" in rig.bridge.ofctl.flows("in_port=2")[0]

    # Its cookie still leads back to the rule.
    tenant.add_flows("in_port=3,cookie=77,actions=controller")
    assert rig.restart() == []
    client = connect(address)
    client.barrier()
    rig.bridge.inject(3, FRAME)
    assert client.wait_event(wire.PACKET_IN).cookie == 77


@pytest.mark.parametrize("version", ["1.0", "1.3"])
def test_a_rebuilt_tenant_writes_nothing_and_keeps_its_counts(setup, connect,
                                                              version):
    rig = setup(version)
    config, addresses = configure(rig.relay,
                                  red=[{"ipv4_dst": "10.0.0.0/24"}],
                                  blue=[{"ipv4_dst": "10.0.1.0/24"}])
    rig.start(config)
    for name, net in ("red", "10.0.0"), ("blue", "10.0.1"):
        make_history(Ofctl(addresses[name].active), net)
    client = connect(addresses["red"])
    rig.bridge.forward(1, udp("10.0.0.2", 9))
    rig.watch(*streams("10.0.0"), *streams("10.0.1"))
    rig.relay.take_writes()

    config["slices"]["red"]["limits"] = {"rules": 500, "groups": 50}
    rig.proxy.write_config(config)
    rig.proxy.manage("reload")
    rig.traffic.forward(rig.bridge, 1, udp("10.0.0.2", 9))
    assert [flow.packet_count for flow in client.flows()
            if flow.match.get("udp_dst") == 9] == [2]
    assert rig.relay.take_writes() == []
    assert rig.traffic.mishaps == []
