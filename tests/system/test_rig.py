"""The fixtures themselves, without halvisor."""

import socket

import pytest

from rig import wire
from rig.address import Address
from rig.client import Client, Refused
from rig.ofctl import Ofctl
from rig.process import CommandError

FRAME = bytes.fromhex("020000000002 020000000001 88b5") + bytes(46)

every_version = pytest.mark.parametrize("version", wire.VERSIONS)


@every_version
def test_a_frame_is_forwarded_before_inject_returns(ovs, connect, version):
    bridge = ovs.add_bridge(version)
    client = connect(bridge.address, version)
    for turn in range(100):
        port = 2 + turn % 3
        client.apply(client.flow_mod({"in_port": 1}, [
            client.output(port), client.output(client.ofp.OFPP_CONTROLLER)]))
        assert bridge.forward(1, FRAME) == {port: [FRAME]}
        client.barrier()
        [event] = client.take_events()
        assert (client.in_port(event), event.data) == (1, FRAME)
    assert [flow.packet_count > 0 for flow in client.flows()] == [True]


@every_version
def test_packet_outs_and_errors(ovs, connect, version):
    bridge = ovs.add_bridge(version, ports=[7, 9], dpid=0x77)
    client = connect(bridge.address, version)
    assert client.features().datapath_id == 0x77
    assert set(client.ports()) == {7, 9, client.ofp.OFPP_LOCAL}
    client.apply(client.packet_out(FRAME, [client.output(9)]))
    assert bridge.sent() == {9: [FRAME]}
    with pytest.raises(Refused):
        client.apply(client.raw(200))


@every_version
def test_ofctl(ovs, version):
    bridge = ovs.add_bridge(version)
    Ofctl(bridge.address.active, version).add_flows("in_port=1,actions=2")
    assert bridge.ofctl.flows() == ["in_port=1 actions=output:2"]
    with pytest.raises(CommandError):
        bridge.ofctl.add_flows("actions=group:5")


def test_linked_bridges_and_dialling(ovs):
    near, far = ovs.add_bridge(), ovs.add_bridge()
    ovs.link(near, 5, far, 6)
    address = Address.free()
    with address.listen() as listener:
        near.dial(address)
        client = Client.accept(listener)
    client.apply(client.flow_mod({}, [client.output(5)]))
    far.ofctl.add_flows("in_port=6,actions=2")
    near.inject(1, FRAME)
    assert far.wait_sent() == {2: [FRAME]}
    near.remove_port(4)
    assert client.wait_for(
        lambda m: m.msg_type == wire.PORT_STATUS
        and m.reason == client.ofp.OFPPR_DELETE).desc.port_no == 4


@every_version
def test_fake_switch(fake_switch, connect, version):
    switch = fake_switch(version, ports=2, tables=3)
    ofctl = Ofctl(switch.address.active, version)
    assert "fake switch" in ofctl("dump-desc")
    assert ofctl.flows() == []

    client = connect(switch.address, version)
    assert set(client.ports()) == {1, 2}
    tables = client.stats(client.parser.OFPTableStatsRequest(client, 0))
    assert len(tables) == 3
    switch.packet_in(2, FRAME)
    event = client.wait_event(wire.PACKET_IN)
    assert (client.in_port(event), event.data) == (2, FRAME)

    switch.refuse(lambda request: request.type == wire.FLOW_MOD, 5, 1)
    [error] = client.errors(client.flow_mod())
    assert (error.type, error.code) == (5, 1)


def test_a_reserved_port_is_given_to_nobody_else():
    port = Address.free().port
    with socket.socket() as other, pytest.raises(OSError):
        other.bind(("127.0.0.1", port))
