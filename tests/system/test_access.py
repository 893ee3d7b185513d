"""An access network behind halvisor must act as a plain Open vSwitch would,
with a real port for each tail. The tests do the OLT's tagging themselves."""

import pytest

from rig import wire
from rig.address import Address
from rig.client import Refused
from rig.ofctl import Ofctl
from rig.process import CommandError

TRUNK, UPLINK, FOREIGN = 1, 2, 3
TAILS = {101: 11, 102: 12, 103: 2000}
PORTS = [UPLINK, *TAILS]
OTHERS_TAIL = {104: 13}

FRAME = bytes.fromhex("020000000002 020000000001 88b5") + bytes(46)


def tagged(frame, vlan):
    return frame[:12] + b"\x81\x00" + vlan.to_bytes(2, "big") + frame[12:]


class Network:
    """A head-end switch, with halvisor's virtual switch at 'address'.

    If 'sliced', another tenant has one more tail, and floods. A 'neighbour'
    has the port FOREIGN of the switch itself, and sends frames back.
    """

    def __init__(self, ovs, halvisor, below, sliced=False, tails=TAILS,
                 neighbour=False):
        self.bridge = ovs.add_bridge(below, ports=3)
        self.address, others_address = Address.free(), Address.free()
        self.vlans = {**tails, **OTHERS_TAIL} if sliced else tails
        self.ports = {vlan: port for port, vlan in self.vlans.items()}

        def tenant(dpid, address, ports):
            switch = {"backend": "pon", "dpid": dpid,
                      "listen": address.passive}
            if sliced:
                switch["flowspace"] = [{"ports": ",".join(map(str, ports))}]
            return {"switches": [switch]}

        slices = {"red": tenant("0xa1", self.address, [UPLINK, *tails])}
        if sliced:
            slices["blue"] = tenant("0xa2", others_address, OTHERS_TAIL)
        if neighbour:
            slices["green"] = {"switches": [{
                "backend": "device", "dpid": "0xa3",
                "listen": others_address.passive,
                "flowspace": [{"ports": str(FOREIGN)}]}]}
        pon = {"type": "gepon", "switch": "device", "trunk": TRUNK,
               "uplinks": [UPLINK],
               "tails": [{"port": port, "vlan": vlan}
                         for port, vlan in self.vlans.items()]}
        halvisor({"backends": {"device": self.bridge.backend(), "pon": pon},
                  "slices": slices}).wait_up()
        if sliced:
            Ofctl(others_address.active).add_flows("actions=FLOOD")
        if neighbour:
            Ofctl(others_address.active).add_flows("actions=IN_PORT,FLOOD")

    def untag(self, sent):
        for frame in sent.pop(TRUNK, []):
            assert frame[12:14] == b"\x81\x00"
            port = self.ports[int.from_bytes(frame[14:16], "big") & 0xfff]
            sent.setdefault(port, []).append(frame[:12] + frame[16:])
        return sent

    def forward(self, port, frame):
        if port in self.vlans:
            port, frame = TRUNK, tagged(frame, self.vlans[port])
        return self.untag(self.bridge.forward(port, frame))


@pytest.fixture(params=["1.0", "1.3"], ids=lambda version: f"on{version}")
def below(request):
    return request.param


@pytest.fixture(params=[False, True], ids=["whole", "sliced"])
def network(request, ovs, halvisor, below):
    return Network(ovs, halvisor, below, request.param)


above_each_version = pytest.mark.parametrize("above", ["1.0", "1.3"])


def compare(ovs, network, version, programs, frames=(FRAME,)):
    """Each program is a list of groups and rules in ovs-ofctl's form."""
    def without_local(sent):
        return {port: sorted(sent[port]) for port in sent if port < 0xff00}

    plain = ovs.add_bridge(version, ports=PORTS)
    for program in programs:
        for ofctl in plain.ofctl, Ofctl(network.address.active, version):
            ofctl("del-flows")
            for group in (line for line in program if "group_id" in line):
                ofctl("add-group", group)
            ofctl.add_flows(*(line for line in program if "actions" in line))
        n_delivered = 0
        for port in PORTS:
            for frame in frames:
                expected = without_local(plain.forward(port, frame))
                got = without_local(network.forward(port, frame))
                assert got == expected, (program, port)
                n_delivered += len(expected)
        assert n_delivered


@above_each_version
def test_forwarding(ovs, network, above):
    compare(ovs, network, above, [
        ["in_port=101,actions=102,2", "in_port=2,actions=103",
         "priority=1,actions=101"],
        ["actions=FLOOD"],
        ["dl_vlan=0xffff,actions=IN_PORT,ALL"],
        ["actions=102,mod_dl_src:02:00:00:00:00:09,2,103"],
    ])


def test_tables_groups_and_the_action_set(ovs, network):
    compare(ovs, network, "1.3", [
        ["actions=103,write_actions(102),write_metadata:5/7,goto_table:1",
         "table=1,priority=9,in_port=101,metadata=5/7,"
         "actions=write_actions(2)",
         "table=1,priority=1,actions=mod_dl_src:02:00:00:00:00:09"],
        ["group_id=1,type=all,bucket=101,bucket=102,bucket=2",
         "actions=write_actions(group:1),goto_table:1",
         "table=1,actions=write_actions(103)"],
        ["group_id=2,type=ff,bucket=watch_port:102,102,bucket=watch_port:2,2",
         "group_id=3,type=indirect,bucket=group:2", "actions=group:3"],
    ])


@pytest.mark.parametrize("below", ["1.3"])
def test_customer_tags(ovs, network):
    frames = FRAME, tagged(FRAME, 7), tagged(FRAME, 12)
    compare(ovs, network, "1.3", [
        ["actions=FLOOD"],
        ["dl_vlan=7,actions=102,set_field:4105->vlan_vid,103,pop_vlan,101,2"],
        ["vlan_vid=0,actions=write_actions(push_vlan:0x8100,"
         "set_field:4105->vlan_vid,102)"],
    ], frames)
    compare(ovs, network, "1.0", [
        ["actions=mod_vlan_vid:9,102,strip_vlan,2,103"],
    ], frames)


@pytest.mark.parametrize("below", ["1.0"])
@above_each_version
def test_a_switch_that_cannot_stack_tags(network, above):
    ofctl = Ofctl(network.address.active, above)
    for flow in "dl_vlan=7,actions=2", "actions=mod_vlan_vid:12,101":
        with pytest.raises(CommandError):
            ofctl.add_flows(flow)
    ofctl.add_flows("actions=101")
    assert network.forward(UPLINK, FRAME) == {101: [FRAME]}
    assert network.forward(UPLINK, tagged(FRAME, 12)) == {}


@above_each_version
def test_packets_in_and_out(network, connect, above):
    client = connect(network.address, above)
    assert set(client.ports()) == set(PORTS)
    client.apply(client.flow_mod(
        {}, [client.output(client.ofp.OFPP_CONTROLLER)], priority=0))

    network.bridge.inject(FOREIGN, FRAME)
    network.bridge.inject(TRUNK, FRAME)
    network.bridge.inject(TRUNK, tagged(FRAME, 13))
    for port in PORTS:
        assert network.forward(port, FRAME) == {}
        event = client.wait_event(wire.PACKET_IN)
        assert (client.in_port(event), event.data, event.total_len) == \
            (port, FRAME, len(FRAME))
        if above == "1.3":
            assert (event.reason, event.table_id) == \
                (client.ofp.OFPR_NO_MATCH, 0)
            assert "metadata" not in event.match

        client.apply(client.packet_out(
            FRAME, [client.output(client.ofp.OFPP_FLOOD)], port))
        assert network.untag(network.bridge.wait_sent(len(PORTS) - 1)) == \
            {other: [FRAME] for other in PORTS if other != port}


def test_ports_and_counters(network, connect):
    client = connect(network.address)
    ofctl = Ofctl(network.address.active)
    ofctl.add_flows("actions=FLOOD")
    ofctl("mod-port", 102, "down")
    assert set(network.forward(101, FRAME)) == {UPLINK, 103}
    assert set(network.forward(UPLINK, FRAME)) == {101, 103}
    assert network.forward(102, FRAME) == {}

    [flow] = client.flows()
    assert (flow.packet_count, flow.byte_count) == (2, 2 * len(FRAME))
    [counts] = client.stats(client.parser.OFPPortStatsRequest(client, 0, 101))
    assert (counts.rx_packets, counts.rx_bytes, counts.tx_packets) == \
        (1, len(FRAME), 2**64 - 1)

    network.bridge.set_link(TRUNK, False)
    client.wait_for(lambda m: m.msg_type == wire.PORT_STATUS
                    and m.desc.port_no == 103
                    and m.desc.state & client.ofp.OFPPS_LINK_DOWN)


def test_other_ports_of_the_switch_are_out_of_reach(network, connect):
    client = connect(network.address)
    for port in TRUNK, FOREIGN:
        try:
            client.apply(client.flow_mod({}, [client.output(port)]))
        except Refused as refused:  # By the slice.
            assert refused.error.type == client.ofp.OFPET_BAD_ACTION
        assert network.forward(UPLINK, FRAME) == {}


@pytest.mark.parametrize("below, n_tails", [("1.0", 200), ("1.3", 4093)])
@pytest.mark.parametrize("sliced", [False, True], ids=["whole", "sliced"])
def test_a_flood_reaches_every_tail(ovs, halvisor, below, n_tails, sliced):
    vlans = [vlan for vlan in range(1, 4095) if vlan != 13][:n_tails]
    tails = {1000 + vlan: vlan for vlan in vlans}
    network = Network(ovs, halvisor, below, sliced, tails)
    Ofctl(network.address.active).add_flows("actions=FLOOD")
    for sender in UPLINK, min(tails), 1100, max(tails):
        assert network.forward(sender, FRAME) == \
            {port: [FRAME] for port in [UPLINK, *tails] if port != sender}


def test_the_head_end_switch_can_have_other_users(ovs, halvisor, below):
    network = Network(ovs, halvisor, below, neighbour=True)
    compare(ovs, network, "1.3", [["actions=FLOOD"], ["actions=102,2"]])
    assert network.bridge.forward(FOREIGN, FRAME) == {FOREIGN: [FRAME]}


def test_a_packet_in_from_the_action_set(ovs, halvisor, connect):
    network = Network(ovs, halvisor, "1.3")
    client = connect(network.address)
    Ofctl(network.address.active).add_flows(
        "actions=write_actions(controller)")
    for port in PORTS:
        network.forward(port, FRAME)
        packet = client.wait_event(wire.PACKET_IN)
        assert (client.in_port(packet), packet.data) == (port, FRAME)
