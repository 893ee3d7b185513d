"""Faults that other OpenFlow proxies and switches have shipped."""

import struct

import pytest
from scapy.layers.inet import IP, UDP
from scapy.layers.l2 import Ether

from rig import wire
from rig.address import Address
from rig.client import Client, Refused
from rig.differential.observe import plain
from rig.halvisor import whole_switch
from rig.wait import wait_until

FRAME = bytes(Ether(src="02:00:00:00:00:01", dst="02:00:00:00:00:02")
              / IP(src="10.0.0.1", dst="10.0.0.2") / UDP() / bytes(300))
NO_BUFFER = 0xffffffff

every_version = pytest.mark.parametrize("version", wire.VERSIONS)


def hello(version, *offered):
    bitmap = struct.pack("!HHI", 1, 8, sum(1 << v for v in offered))
    return wire.Message(version, wire.HELLO, 0, bitmap if offered else b"")


def test_a_rule_that_became_many_reads_back_as_written(ovs, virtual_switch,
                                                       connect):
    bridge = ovs.add_bridge("1.3")
    client = connect(virtual_switch(bridge), "1.0")
    parser = client.parser
    actions = [parser.OFPActionVlanVid(5), parser.OFPActionSetTpDst(9),
               client.output(2)]
    client.apply(client.flow_mod({"in_port": 1}, actions, cookie=7, priority=9,
                                 flags=client.ofp.OFPFF_SEND_FLOW_REM))
    assert len([e for e in bridge.ofctl.flows() if "output:2" in e]) > 1
    assert list(bridge.forward(1, FRAME)) == [2]

    [flow] = client.flows()
    assert plain(flow.actions) == plain(actions)
    client.apply(client.flow_mod(command=client.ofp.OFPFC_DELETE))
    for report in flow, client.wait_event(wire.FLOW_REMOVED):
        assert (plain(report.match), report.cookie, report.priority,
                report.packet_count, report.byte_count) == (
            {"in_port": 1}, 7, 9, 1, len(FRAME))
    client.barrier()
    assert client.take_events(wire.FLOW_REMOVED) == []


@every_version
def test_a_devices_buffers_are_not_offered(fake_switch, virtual_switch,
                                           connect, version):
    device = fake_switch(version)
    client = connect(virtual_switch(device), "1.0")
    assert client.features().n_buffers == 0
    with pytest.raises(Refused) as refusal:
        client.apply(client.parser.OFPPacketOut(client, 5, 1,
                                                [client.output(2)]))
    assert refusal.value.error.code == client.ofp.OFPBRC_BUFFER_UNKNOWN
    client.apply(client.packet_out(FRAME, [client.output(2)]))
    [sent] = device.messages(wire.PACKET_OUT)
    assert sent.body.startswith(NO_BUFFER.to_bytes(4, "big"))


def questions(client):
    """One of each request that has a reply."""
    parser, ofp = client.parser, client.ofp
    anywhere = ofp.OFPP_NONE if client.version == "1.0" else ofp.OFPP_ANY
    rules = {"flags": 0, "match": parser.OFPMatch(), "table_id": 0xff,
             "out_port": anywhere}
    if client.version != "1.0":
        rules |= {"out_group": ofp.OFPG_ANY, "cookie": 0, "cookie_mask": 0}
        yield parser.OFPRoleRequest(client, ofp.OFPCR_ROLE_NOCHANGE, 0)
        yield parser.OFPGroupStatsRequest(client, group_id=ofp.OFPG_ALL)
        yield parser.OFPGroupDescStatsRequest(client)
        yield parser.OFPGroupFeaturesStatsRequest(client)
    if client.version == "1.3":
        yield parser.OFPGetAsyncRequest(client)
        yield parser.OFPMeterStatsRequest(client)
        yield parser.OFPMeterConfigStatsRequest(client)
        yield parser.OFPMeterFeaturesStatsRequest(client)
        yield parser.OFPTableFeaturesStatsRequest(client, 0, [])
        yield parser.OFPPortDescStatsRequest(client)
    yield parser.OFPEchoRequest(client, b"")
    yield parser.OFPFeaturesRequest(client)
    yield parser.OFPGetConfigRequest(client)
    yield parser.OFPBarrierRequest(client)
    yield parser.OFPQueueGetConfigRequest(client, 1)
    yield parser.OFPDescStatsRequest(client, 0)
    yield parser.OFPFlowStatsRequest(client, **rules)
    yield parser.OFPAggregateStatsRequest(client, **rules)
    yield parser.OFPTableStatsRequest(client, 0)
    yield parser.OFPPortStatsRequest(client, flags=0, port_no=anywhere)
    yield parser.OFPQueueStatsRequest(client, flags=0, port_no=1,
                                      queue_id=ofp.OFPQ_ALL)


@every_version
@pytest.mark.parametrize("below", wire.VERSIONS)
def test_each_reply_has_its_requests_xid(ovs, virtual_switch, connect,
                                         version, below):
    client = connect(virtual_switch(ovs.add_bridge(below)), version)
    for xid in 0, 0xfffffffe:
        for request in questions(client):
            request.set_xid(xid)
            client.send(request)
            more = True
            while more:
                reply = client.receive()
                assert (reply.msg_type, reply.xid) == (request.msg_type + 1,
                                                       xid), request
                more = hasattr(reply, "body") and reply.flags & 1


@every_version
def test_no_statistics_request_meets_silence(ovs, virtual_switch, connect,
                                             version):
    client = connect(virtual_switch(ovs.add_bridge()), version)
    kind, header = (16, "!H2x") if version == "1.0" else (18, "!H6x")
    requests = [client.raw(kind, struct.pack(header, number) + bytes(size))
                for number in (*range(20), 0xffff) for size in (0, 8, 40)]
    last = client.send(*requests, client.parser.OFPBarrierRequest(client))
    answered = set()
    while (reply := client.receive_raw()).xid != last:
        answered.add(reply.xid)
    assert answered == {request.xid for request in requests}


@every_version
def test_a_barrier_waits_for_the_device_and_follows_its_errors(
        fake_switch, virtual_switch, connect, version):
    device = fake_switch(version)
    address = virtual_switch(device)
    client, bystander = connect(address), connect(address)
    client.barrier()

    # The device reads on, but keeps all that it has to say.
    held = []

    def hold(request):
        held.extend([device.error(request, 3 if version == "1.0" else 5, 0)]
                    if request.type == wire.FLOW_MOD
                    else device.answer(request))
        return []

    device.script = hold
    rule = client.flow_mod({"in_port": 1}, [client.output(2)])
    count = len(device.messages(device.barrier_request))
    barrier = client.send(rule, client.parser.OFPBarrierRequest(client))
    device.wait_for(device.barrier_request, count + 1)
    bystander.request(bystander.parser.OFPEchoRequest(bystander))
    assert not client.has_input()

    wait_until(lambda: any(m.type == device.barrier_request + 1 for m in held))
    device.script = lambda request: None
    device.send(b"".join(map(bytes, held)))
    error, reply = client.receive(), client.receive()
    assert (error.msg_type, error.xid) == (wire.ERROR, rule.xid)
    assert error.data[:64] == rule.buf[:64]
    assert reply.xid == barrier


@pytest.mark.parametrize("greeting, agreed", [
    (hello(6), 4), (hello(6, 1, 4, 6), 4), (hello(6, 1, 6), 1),
    (hello(5, 3, 5), 3), (hello(3), 3), (hello(1), 1),
    (hello(6, 5, 6), None), (hello(2), None)])
def test_each_connection_negotiates_for_itself(ovs, virtual_switch, connect,
                                               greeting, agreed):
    address = virtual_switch(ovs.add_bridge())
    bystander, client = connect(address), connect(address, hello=False)
    client.send(greeting)
    assert client.receive_raw().type == wire.HELLO
    if agreed:
        client.send(wire.Message(agreed, wire.FEATURES_REQUEST, 9))
        assert client.receive_raw()[:3] == (agreed, wire.FEATURES_REPLY, 9)
    else:
        error = client.receive_raw()
        assert (error.type, error.body[:4]) == (wire.ERROR, bytes(4))
        with pytest.raises(EOFError):
            client.receive_raw()
    bystander.barrier()


def test_a_switch_with_newer_versions_costs_only_itself(ovs, halvisor,
                                                        connect):
    bridge = ovs.add_bridge("1.0", "1.3", "1.4", "1.5")
    below, above = Address.free(), Address.free()
    config = whole_switch({"type": "openflow", "dpid": hex(bridge.dpid)}, above)
    proxy = halvisor({**config, "listen": [below.passive]})

    stranger = connect(below, hello=False)
    stranger.send(hello(6, 6))
    assert [stranger.receive_raw().type for _ in range(2)] == [wire.HELLO,
                                                               wire.ERROR]
    bridge.dial(below)
    proxy.wait_up()
    client = connect(above)
    client.apply(client.flow_mod({"in_port": 1}, [client.output(2)]))
    assert bridge.forward(1, FRAME) == {2: [FRAME]}


@every_version
def test_only_broken_framing_closes_a_connection(ovs, virtual_switch, connect,
                                                 version):
    address = virtual_switch(ovs.add_bridge())
    bystander, client = connect(address, version), connect(address, version)
    [error] = client.errors(wire.Message(9, wire.FEATURES_REQUEST, 77))
    assert (error.xid, error.type, error.code) == (77, 1, 0)

    client.send(wire.HEADER.pack(client.ofp.OFP_VERSION, wire.FLOW_MOD, 7, 1))
    with pytest.raises(EOFError):
        assert client.receive_raw().type == wire.ERROR
        client.receive_raw()
    bystander.barrier()


def test_a_controller_that_reconnects_for_every_case(ovs, halvisor):
    address = Address.free()
    with address.listen() as listener:
        halvisor(whole_switch(ovs.add_bridge().backend(), Address.free(),
                              controllers=[address.active]))
        # With a back-off that kept doubling, these would outlast the wait.
        for rules in range(8):
            client = Client.accept(listener)
            assert len(client.flows()) == rules
            client.apply(client.flow_mod(priority=rules))
            client.close()


def test_a_switch_that_ignores_statistics(fake_switch, virtual_switch,
                                          connect):
    device = fake_switch("1.0", ignore_statistics=True)
    client = connect(virtual_switch(device), "1.0")
    client.apply(client.flow_mod({"in_port": 1}, [client.output(2)]))
    assert len(client.flows()) == 1
    device.packet_in(3, FRAME)
    assert client.wait_event(wire.PACKET_IN).data == FRAME
