"""The OpenFlow backend brings its switch into line, by difference."""

import re

import pytest

from rig import wire
from rig.address import Address
from rig.halvisor import whole_switch
from rig.ofctl import Ofctl
from rig.wait import wait_until

FRAME = bytes.fromhex("020000000002 020000000001 88b5") + bytes(46)

every_version = pytest.mark.parametrize("version", wire.VERSIONS)


def entries(bridge):
    """The switch's entries, without their cookies and flags."""
    ours = re.compile(r"cookie=\w+, |send_flow_rem |reset_counts ")
    return sorted(ours.sub("", flow) for flow in bridge.ofctl.flows())


@pytest.fixture
def start(halvisor):
    def run(device):
        address = Address.free()
        proxy = halvisor(whole_switch(device.backend(), address))
        proxy.wait_up()
        return proxy, address
    return run


@every_version
def test_strange_entries_are_removed_at_the_start(ovs, start, version):
    bridge = ovs.add_bridge(version)
    bridge.ofctl.add_flows("in_port=1,actions=2", "priority=7,ip,actions=3")
    start(bridge)
    assert bridge.ofctl.flows() == []


def test_entries_groups_and_meters_that_we_cannot_read_are_removed(ovs, start):
    bridge = ovs.add_bridge("1.3")
    bridge.ofctl("add-meter", "meter=5,kbps,band=type=drop,rate=10")
    bridge.ofctl("add-group", "group_id=1,type=all,bucket=resubmit(,3)")
    bridge.ofctl("add-group", "group_id=2,type=all,bucket=group:1")
    bridge.ofctl.add_flows("table=3,reg0=5,actions=1",
                           "in_port=1,actions=resubmit(,3)")
    start(bridge)
    assert bridge.ofctl.flows() == []
    assert bridge.ofctl.groups() == []
    assert "meter=" not in bridge.ofctl("dump-meters")


@every_version
def test_a_reconnect_leaves_right_entries_alone(ovs, start, connect, version):
    bridge = ovs.add_bridge(version)
    proxy, address = start(bridge)
    client = connect(address, "1.3")
    client.apply(
        client.flow_mod({"in_port": 1}, [client.output(2)]),
        client.flow_mod({"in_port": 2, "eth_type": 0x800, "vlan_vid": 0}, [
            client.parser.OFPActionPushVlan(0x8100),
            client.parser.OFPActionSetField(vlan_vid=0x1005),
            client.parser.OFPActionSetField(ipv4_dst="10.0.0.1"),
            client.output(client.ofp.OFPP_CONTROLLER)]))
    before = bridge.ofctl.flows()
    bridge.forward(1, FRAME)

    bridge.reconnect()
    proxy.wait_up(count=2)

    # An entry that is written again gets a new cookie.
    assert bridge.ofctl.flows() == before
    bridge.forward(1, FRAME)
    assert sorted(flow.packet_count for flow in client.flows()) == [0, 2]


@every_version
def test_what_changed_behind_our_back_is_repaired(ovs, start, connect,
                                                  version):
    bridge = ovs.add_bridge(version)
    proxy, address = start(bridge)
    client = connect(address, "1.3")
    client.apply(*(client.flow_mod({"in_port": port}, [client.output(4)])
                   for port in (1, 2, 3)))
    wanted = entries(bridge)

    proxy.pause()
    bridge.reconnect()
    bridge.ofctl("del-flows", "in_port=1")
    bridge.ofctl("mod-flows", "in_port=2,actions=1")
    bridge.ofctl.add_flows("in_port=4,actions=1")
    proxy.resume()

    proxy.wait_up(count=2)
    assert entries(bridge) == wanted
    assert client.take_events(wire.FLOW_REMOVED) == []


def test_an_entry_that_another_controller_deletes_comes_back(ovs, start,
                                                             connect):
    bridge = ovs.add_bridge("1.3")
    client = connect(start(bridge)[1])
    client.apply(client.flow_mod({"in_port": 1}, [client.output(2)]))
    bridge.ofctl("del-flows")
    wait_until(lambda: entries(bridge) == ["in_port=1 actions=output:2"])


def test_an_emptied_switch_gets_everything_back(ovs, start, connect):
    bridge = ovs.add_bridge("1.3")
    proxy, address = start(bridge)
    tenant = Ofctl(address.active)
    tenant("add-meter", "meter=1,pktps,band=type=drop,rate=1000")
    tenant("add-group", "group_id=9,type=indirect,bucket=output:2")
    tenant("add-group", "group_id=3,type=all,bucket=group:9,bucket=output:3")
    tenant("mod-port", 4, "no-forward")
    tenant.add_flows("in_port=1,actions=meter:1,goto_table:5",
                     "table=5,actions=group:3,output:4",
                     *(f"table=1,ip,nw_dst=10.0.{i // 256}.{i % 256},actions=1"
                       for i in range(5000)))
    wanted = entries(bridge)

    proxy.pause()
    bridge.reconnect()
    for command in ("del-flows", "del-groups", "del-meters"):
        bridge.ofctl(command)
    bridge.ofctl("mod-port", 4, "forward")
    proxy.resume()

    proxy.wait_up(count=2)
    assert entries(bridge) == wanted
    assert bridge.forward(1, FRAME) == {2: [FRAME], 3: [FRAME]}


def test_a_barrier_waits_for_a_switch_that_is_away(fake_switch, start,
                                                   connect):
    switch = fake_switch("1.3")
    proxy, address = start(switch)
    client = connect(address)
    client.barrier()
    switch.stall()
    switch.disconnect()
    proxy.wait_down()

    barrier = client.send(client.flow_mod({"in_port": 1}, [client.output(2)]),
                          client.parser.OFPBarrierRequest(client))
    client.request(client.parser.OFPEchoRequest(client, b"still there?"))
    assert client.take_events() == []

    switch.resume()
    client.reply(barrier)
    assert len(switch.messages(wire.FLOW_MOD)) == 1


def test_a_rule_that_the_switch_will_not_take_back_is_reported(
        fake_switch, start, connect):
    switch = fake_switch("1.3")
    proxy, address = start(switch)
    client = connect(address)
    client.apply(client.flow_mod({"in_port": 1}, [client.output(2)], cookie=7,
                                 flags=client.ofp.OFPFF_SEND_FLOW_REM))
    switch.refuse(lambda request: request.type == wire.FLOW_MOD
                  and request.body[17] == client.ofp.OFPFC_ADD,
                  client.ofp.OFPET_FLOW_MOD_FAILED,
                  client.ofp.OFPFMFC_TABLE_FULL)
    switch.disconnect()
    assert client.wait_event(wire.FLOW_REMOVED).cookie == 7
    assert client.flows() == []


def test_ports_that_changed_meanwhile_are_reported(ovs, start, connect):
    bridge = ovs.add_bridge("1.3")
    proxy, address = start(bridge)
    client = connect(address)
    client.barrier()

    proxy.pause()
    bridge.reconnect()
    bridge.remove_port(2)
    bridge.add_port(9)
    proxy.resume()

    changes = {(event.reason, event.desc.port_no) for event in
               [client.wait_event(wire.PORT_STATUS) for _ in range(2)]}
    assert changes == {(client.ofp.OFPPR_DELETE, 2), (client.ofp.OFPPR_ADD, 9)}


def test_a_switch_that_comes_back_as_another_keeps_what_fits(ovs, start,
                                                             connect):
    bridge = ovs.add_bridge("1.3")
    proxy, address = start(bridge)
    Ofctl(address.active).add_flows("table=5,actions=1",
                                    "table=6,ipv6,ipv6_dst=::1,actions=1")

    ovs.vsctl("set", "bridge", bridge.name, "protocols=OpenFlow10")
    proxy.wait_up(count=2)

    client = connect(address)
    assert [flow.table_id for flow in client.flows()] == [5]
    client.apply(client.flow_mod({"in_port": 1}, [client.output(2)]))
    assert bridge.forward(1, FRAME) == {2: [FRAME]}


@every_version
def test_a_switch_that_ignores_statistics_is_usable(fake_switch, start,
                                                    connect, version):
    switch = fake_switch(version, ignore_statistics=True)
    client = connect(start(switch)[1], version)
    client.apply(client.flow_mod(
        actions=[client.output(client.ofp.OFPP_CONTROLLER)]))
    switch.packet_in(3, FRAME)
    assert client.in_port(client.wait_event(wire.PACKET_IN)) == 3
    assert [flow.packet_count for flow in client.flows()] == [0]


def test_a_second_switch_with_the_same_id_is_turned_away(fake_switch, halvisor,
                                                         connect):
    switches, tenant = Address.free(), Address.free()
    config = whole_switch({"type": "openflow", "dpid": "0x1"}, tenant)
    proxy = halvisor({"listen": [switches.passive], **config})
    first, second, stranger = fake_switch(), fake_switch(), fake_switch(dpid=2)
    first.dial(switches)
    proxy.wait_up()

    second.dial(switches)
    proxy.wait_for_log("already has this datapath id")
    stranger.dial(switches)
    proxy.wait_for_log("no backend has the datapath id 0x2")

    client = connect(tenant)
    client.apply(client.flow_mod({"in_port": 1}, [client.output(2)]))
    assert [len(switch.messages(wire.FLOW_MOD))
            for switch in (first, second, stranger)] == [1, 0, 0]


def test_stopping_leaves_the_switch_forwarding(ovs, start):
    bridge = ovs.add_bridge("1.3")
    proxy, address = start(bridge)
    tenant = Ofctl(address.active)
    tenant("add-group", "group_id=1,type=all,bucket=output:2")
    tenant.add_flows("in_port=1,actions=group:1")
    proxy.finish()
    assert bridge.forward(1, FRAME) == {2: [FRAME]}
