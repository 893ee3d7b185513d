"""A switch that somebody else edits is brought back into line."""

import re

import pytest

from rig import wire
from rig.address import Address
from rig.halvisor import whole_switch
from rig.ofctl import Ofctl
from rig.relay import Relay
from rig.traffic import udp
from rig.wait import wait_until

FRAME = udp()


def contents(bridge):
    ours = re.compile(r"cookie=\w+, |send_flow_rem |reset_counts ")
    lines = [ours.sub("", flow) for flow in bridge.ofctl.flows()]
    if bridge.version == "1.3":
        lines += bridge.ofctl.groups()
        lines += bridge.ofctl("dump-meters").splitlines()[1:]
    return sorted(lines)


@pytest.fixture
def start(ovs, halvisor, cleanup):
    def run(version, **keys):
        relay, address = Relay(ovs.add_bridge(version)), Address.free()
        cleanup.callback(relay.close)
        proxy = halvisor(whole_switch(relay.backend(**keys), address))
        proxy.wait_up()
        return proxy, relay, address
    return run


@pytest.mark.parametrize("version", wire.VERSIONS)
def test_the_audit_finds_what_the_switch_does_not_tell(start, connect, version):
    proxy, relay, address = start(version, audit_seconds=0.1)
    bridge, client = relay.bridge, connect(address)
    client.apply(*(client.flow_mod({"in_port": port}, [client.output(4)],
                                   flags=client.ofp.OFPFF_SEND_FLOW_REM)
                   for port in (1, 2, 3)))
    wanted = contents(bridge)
    bridge.forward(2, FRAME)

    bridge.ofctl("mod-flows", "in_port=2,actions=1")
    bridge.ofctl.add_flows("in_port=3,hard_timeout=900,actions=4",
                           "in_port=4,actions=1")
    bridge.ofctl("set-frags", "drop")
    wait_until(lambda: contents(bridge) == wanted)
    wait_until(lambda: "normal" in bridge.ofctl("get-frags"))
    proxy.wait_for_log("had been changed behind our back")
    assert len(client.flows()) == 3
    assert client.take_events(wire.FLOW_REMOVED) == []


def test_groups_and_meters_are_repaired(start):
    proxy, relay, address = start("1.3", audit_seconds=0.1)
    bridge, tenant = relay.bridge, Ofctl(address.active)
    for number in 1, 2:
        tenant("add-meter", f"meter={number},pktps,band=type=drop,rate=1000")
        tenant("add-group", f"group_id={number},type=all,bucket=output:2")
    wanted = contents(bridge)

    bridge.ofctl("mod-group", "group_id=1,type=all,bucket=output:3")
    bridge.ofctl("del-groups", "group_id=2")
    bridge.ofctl("add-group", "group_id=3,type=all,bucket=output:3")
    bridge.ofctl("mod-meter", "meter=1,pktps,band=type=drop,rate=1")
    bridge.ofctl("del-meter", "meter=2")
    bridge.ofctl("add-meter", "meter=3,pktps,band=type=drop,rate=1")
    wait_until(lambda: contents(bridge) == wanted)


def test_a_group_that_took_its_entries_along_comes_back_with_them(start,
                                                                  connect):
    proxy, relay, address = start("1.3", audit_seconds=0)
    bridge, tenant = relay.bridge, Ofctl(address.active)
    client = connect(address)
    tenant("add-group", "group_id=1,type=all,bucket=output:2")
    tenant.add_flows("in_port=1,send_flow_rem,actions=group:1")
    bridge.ofctl("del-groups")
    wait_until(lambda: bridge.forward(1, FRAME) == {2: [FRAME]})
    assert len(client.flows()) == 1
    assert client.take_events(wire.FLOW_REMOVED) == []


def test_a_deleted_entry_with_an_idle_timeout_has_not_expired(start, connect):
    proxy, relay, address = start("1.3", audit_seconds=0)
    client = connect(address)
    client.apply(client.flow_mod(
        {"in_port": 1}, [client.output(2)], idle_timeout=600,
        flags=client.ofp.OFPFF_SEND_FLOW_REM))
    relay.bridge.ofctl("del-flows")
    wait_until(lambda: relay.bridge.forward(1, FRAME) == {2: [FRAME]})
    assert len(client.flows()) == 1
    assert client.take_events(wire.FLOW_REMOVED) == []


@pytest.mark.parametrize("version", ["1.0", "1.3"])
def test_port_settings_are_repaired_but_a_shut_port_stays_shut(start, version):
    proxy, relay, address = start(version, audit_seconds=0)
    bridge, tenant = relay.bridge, Ofctl(address.active)
    tenant("mod-port", 1, "up")
    tenant("mod-port", 2, "no-forward")
    bridge.ofctl("mod-port", 1, "down")
    bridge.ofctl("mod-port", 2, "forward")
    wait_until(lambda: "NO_FWD" in bridge.ofctl("show"))
    assert "PORT_DOWN" in bridge.ofctl("dump-ports-desc").split(" 2(")[0]


def test_a_large_table_is_read_in_steps_and_only_the_difference_written(start):
    proxy, relay, address = start("1.3", audit_seconds=0)
    bridge = relay.bridge
    Ofctl(address.active).add_flows(*(
        f"ip,nw_dst=10.0.{i // 256}.{i % 256},actions=1" for i in range(2100)))
    relay.take_writes()

    # The deletion is told of, and so the rest is found.
    bridge.ofctl.add_flows(*(f"cookie={cookie},tcp,tp_dst={cookie},actions=1"
                             for cookie in range(4)))
    bridge.ofctl("del-flows", "ip,nw_dst=10.0.0.9")
    proxy.wait_for_log("behind our back: 0 written again, 4 removed")
    assert len(relay.take_writes()) == 5
    assert len(bridge.ofctl.flows()) == 2100


def test_strangers_make_room_in_a_full_table(ovs, start):
    proxy, relay, address = start("1.3")
    bridge, tenant = relay.bridge, Ofctl(address.active)
    tenant.add_flows("in_port=1,actions=2", "in_port=2,actions=1")
    wanted = contents(bridge)

    relay.cut()
    bridge.ofctl("del-flows")
    ovs.vsctl("--id=@t", "create", "flow_table", "flow_limit=2",
              "overflow_policy=refuse",
              "--", "set", "bridge", bridge.name, "flow_tables:0=@t")
    bridge.ofctl.add_flows("in_port=3,actions=2", "in_port=4,actions=1")
    relay.mend()
    proxy.wait_up(count=2)
    assert contents(bridge) == wanted
    assert len(tenant.flows()) == 2
