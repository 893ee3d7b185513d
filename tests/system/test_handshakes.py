"""What well-known controllers send at connect, and what they insist on.

The sequences follow each one's source. Faucet's are recordings.
"""

import struct

import pytest
from scapy.layers.inet import IP, TCP, UDP
from scapy.layers.l2 import Ether
from scapy.utils import rdpcap

from rig import wire
from rig.address import Address
from rig.client import Client
from rig.halvisor import whole_switch

DPID = 0xa1
NICIRA, NICIRA_ROLE_REQUEST, NICIRA_MASTER = 0x2320, 10, 1
LLDP, BDDP = 0x88cc, 0x8942
BROADCAST = "ff:ff:ff:ff:ff:ff"

either_version = pytest.mark.parametrize("version", ["1.0", "1.3"])


@pytest.fixture(params=["1.0", "1.3"], ids="on {}".format)
def bridge(ovs, request):
    return ovs.add_bridge(request.param)


@pytest.fixture
def accept(bridge, halvisor, cleanup):
    """accept(version) takes halvisor's call, and says hello only after it."""
    address = Address.free()
    listener = cleanup.enter_context(address.listen())
    halvisor(whole_switch(bridge.backend(), Address.free(), DPID,
                          controllers=[address.active]))

    def take_call(version):
        client = Client.accept(listener, version, hello=False)
        cleanup.callback(client.close)
        assert client.receive_raw().type == wire.HELLO
        client.send(wire.hello(version))
        return client

    return take_call


def learn_ports(client):
    features = client.features()
    assert (features.datapath_id, features.n_buffers) == (DPID, 0)
    assert {1, 2, 3, 4} <= set(client.ports())


def describe(client):
    [description] = client.stats(client.parser.OFPDescStatsRequest(client, 0))
    # Controllers pick a driver by this, and Open vSwitch's uses extensions.
    assert b"halvisor" in description.hw_desc + description.sw_desc
    assert b"Nicira" not in description.mfr_desc
    assert b"Open vSwitch" not in description.hw_desc


def ask_for_whole_packets(client):
    client.apply(client.parser.OFPSetConfig(client, 0, 0xffff))
    config = client.request(client.parser.OFPGetConfigRequest(client))
    assert (config.flags, config.miss_send_len) == (0, 0xffff)


def become_master(client, generation=0):
    if client.version == "1.0":
        body = struct.pack("!III", NICIRA, NICIRA_ROLE_REQUEST, NICIRA_MASTER)
        xid = client.send(client.raw(wire.EXPERIMENTER, body))
        assert client.receive_raw()[1:] == (
            wire.EXPERIMENTER, xid,
            struct.pack("!III", NICIRA, NICIRA_ROLE_REQUEST + 1,
                        NICIRA_MASTER))
        return
    master = client.ofp.OFPCR_ROLE_MASTER
    reply = client.request(
        client.parser.OFPRoleRequest(client, master, generation))
    assert (reply.role, reply.generation_id) == (master, generation)


def delete_all(client):
    keys = {} if client.version == "1.0" else {"table_id": 0xff}
    return client.flow_mod(command=client.ofp.OFPFC_DELETE, **keys)


def discover(client, bridge, destination, eth_type, **rule):
    """Sends a probe, and hears it come back as if over a link."""
    probe = bytes(Ether(src="02:00:00:00:00:01", dst=destination,
                        type=eth_type) / bytes(range(80)))
    field = "dl_type" if client.version == "1.0" else "eth_type"
    client.apply(client.flow_mod({field: eth_type},
                                 [client.output(client.ofp.OFPP_CONTROLLER)],
                                 **rule))
    client.apply(client.packet_out(probe, [client.output(1)]))
    assert bridge.wait_sent() == {1: [probe]}
    bridge.inject(2, probe)
    event = client.wait_event(wire.PACKET_IN)
    assert (client.in_port(event), event.data) == (2, probe)
    return event


@either_version
def test_onos(accept, bridge, version):
    client = accept(version)
    learn_ports(client)
    client.barrier()
    client.request(client.parser.OFPGetConfigRequest(client))
    if version == "1.3":
        client.stats(client.parser.OFPMeterFeaturesStatsRequest(client))
    describe(client)
    become_master(client)
    become_master(client)  # It repeats the generation.

    # It removes any rule whose cookie it does not know.
    cookies = {LLDP: 0x1000012345678, BDDP: 0xffff0000aaaa5555}
    discover(client, bridge, "01:80:c2:00:00:0e", LLDP, cookie=cookies[LLDP])
    discover(client, bridge, BROADCAST, BDDP, cookie=cookies[BDDP])
    assert {flow.cookie for flow in client.flows()} == set(cookies.values())


def test_opendaylight(accept, bridge):
    client = accept("1.3")
    parser, ofp = client.parser, client.ofp
    assert client.features().datapath_id == DPID
    client.request(wire.Message(4, ofp.OFPT_BARRIER_REQUEST, 0))
    describe(client)
    together = [parser.OFPMeterFeaturesStatsRequest(client),
                parser.OFPGroupFeaturesStatsRequest(client),
                parser.OFPPortDescStatsRequest(client)]
    client.send(*together)
    for request in together:
        assert client.reply(request.xid).type == request.type

    for _ in range(2):
        current = client.request(
            parser.OFPRoleRequest(client, ofp.OFPCR_ROLE_NOCHANGE, 0))
        become_master(client, (current.generation_id + 1) % (1 << 64))

    discover(client, bridge, "01:23:00:00:00:01", LLDP)
    assert [flow.packet_count for flow in client.flows()] == [1]
    tables = client.stats(parser.OFPTableStatsRequest(client))
    assert sum(table.active_count for table in tables) == 1
    assert client.stats(parser.OFPGroupStatsRequest(client)) == []
    assert client.stats(parser.OFPMeterStatsRequest(client)) == []
    client.stats(parser.OFPQueueStatsRequest(client))
    ports = client.stats(parser.OFPPortStatsRequest(client))
    assert {p.port_no: p.rx_packets for p in ports if p.rx_packets} == {2: 1}


@either_version
def test_floodlight(accept, bridge, version):
    client = accept(version)
    learn_ports(client)
    ask_for_whole_packets(client)
    describe(client)
    tables = []
    if version == "1.3":
        tables = client.stats(
            client.parser.OFPTableFeaturesStatsRequest(client, 0, []))
        assert ([table.table_id for table in tables]
                == list(range(client.features().n_tables)))
    become_master(client)

    # It clears all, and gives each table a rule for misses.
    client.apply(delete_all(client))
    if version == "1.3":
        client.apply(client.parser.OFPGroupMod(
            client, client.ofp.OFPGC_DELETE, 0, client.ofp.OFPG_ALL))
    client.apply(*(client.flow_mod(
        {}, [client.output(client.ofp.OFPP_CONTROLLER)], priority=0,
        table_id=table.table_id) for table in tables))
    assert len(client.flows()) == len(tables)
    discover(client, bridge, "01:80:c2:00:00:0e", LLDP)
    discover(client, bridge, BROADCAST, BDDP)
    echo = client.request(client.parser.OFPEchoRequest(client, b"timestamp"))
    assert echo.data == b"timestamp"


@pytest.mark.parametrize("version", wire.VERSIONS)
def test_ryu(accept, bridge, version):
    client = accept(version)
    learn_ports(client)
    client.apply(client.flow_mod({}, [client.output(3)], priority=0xfffe))
    discover(client, bridge, "01:80:c2:00:00:0e", LLDP, priority=0xffff)
    assert bridge.sent() == {}


def test_pox(accept, bridge):
    client = accept("1.0")
    parser = client.parser
    together = [parser.OFPFeaturesRequest(client),
                parser.OFPDescStatsRequest(client, 0)]
    client.send(*together)
    assert [client.receive().xid for _ in together] == [
        request.xid for request in together]

    xid = client.send(parser.OFPSetConfig(client, 0, 128), delete_all(client),
                      parser.OFPBarrierRequest(client))
    assert client.receive_raw()[1:3] == (client.ofp.OFPT_BARRIER_REPLY, xid)

    # With no buffers, a miss must bring the whole frame.
    frame = bytes(Ether(src="02:00:00:00:00:01", dst=BROADCAST) / bytes(500))
    bridge.inject(1, frame)
    miss = client.wait_event(wire.PACKET_IN)
    assert (miss.reason, miss.buffer_id, miss.data) == (0, 0xffffffff, frame)
    discover(client, bridge, "01:23:20:00:00:01", LLDP)


def sent_by_faucet(recording):
    """Its messages after the hello, but for its answers to echoes."""
    stream = b"".join(bytes(packet[TCP].payload)
                      for packet in rdpcap(str(recording))
                      if TCP in packet and packet[TCP].sport == 6653)
    while stream:
        version, kind, size, xid = wire.HEADER.unpack_from(stream)
        if kind not in (wire.HELLO, wire.ECHO_REPLY):
            yield wire.Message(version, kind, xid, stream[8:size])
        stream = stream[size:]


def rules(client):
    return sorted(str((flow.table_id, flow.priority, flow.cookie,
                       sorted(flow.match.items()), flow.instructions))
                  for flow in client.flows())


@pytest.mark.parametrize("bridge", ["1.3"], indirect=True)
@pytest.mark.parametrize("recording", ["control", "table-features"])
def test_faucet(ovs, accept, bridge, connect, shared_data, recording):
    messages = list(sent_by_faucet(shared_data / f"faucet/{recording}.pcap"))
    client = accept("1.3")
    assert client.errors(*messages) == []

    plain = ovs.add_bridge("1.3")
    reference = connect(plain.address)
    reference.errors(*messages)  # It refuses the table features.
    assert len(rules(client)) >= 37
    assert rules(client) == rules(reference)

    # A stranger is flooded in its VLAN and reported, with Faucet's cookie.
    frame = (Ether(src="02:77:00:00:00:01", dst=BROADCAST)
             / IP(src="10.0.0.77", dst="10.0.0.255") / UDP() / bytes(40))
    assert bridge.forward(2, frame) == plain.forward(2, frame) == {
        1: [bytes(frame)]}
    got, expected = (side.wait_event(wire.PACKET_IN)
                     for side in (client, reference))
    assert (got.cookie, got.table_id, got.reason, got.data) == (
        0x5adc15c0, expected.table_id, expected.reason, expected.data)


def test_faucets_table_features_stay_in_the_proxy(
        fake_switch, virtual_switch, connect, shared_data):
    def offer_groups(request):
        kind = struct.pack("!H6x", 8)
        if (request.type, request.body) != (device.statistics_request, kind):
            return None
        features = struct.pack("!10I", 15, 0, *[100] * 4, *[0xfff9801] * 4)
        return [request._replace(type=request.type + 1, body=kind + features)]

    device = fake_switch("1.3")
    device.script = offer_groups
    client = connect(virtual_switch(device))
    [write] = [message for message in
               sent_by_faucet(shared_data / "faucet/table-features.pcap")
               if message.type == client.ofp.OFPT_MULTIPART_REQUEST
               and len(message.body) > 8]
    tables = client.stats(write)
    assert [table.name for table in tables[:5]] == [
        b"port_acl", b"vlan", b"eth_src", b"eth_dst", b"flood"]
    client.barrier()
    assert not [m for m in device.received if b"port_acl" in m.body]
