"""Switches behind modems, all of them Open vSwitch.

The tests stand in for the cable: they carry frames between the bridges, and
give an OUI's connection the address that the aggregation switch would have.
test_demo() has the connection go through that switch for real.
"""

import socket
import threading
from contextlib import suppress

import pytest
from scapy.layers.inet import ICMP, IP, TCP, UDP
from scapy.layers.l2 import ARP, Ether

from rig import wire
from rig.address import Address
from rig.process import ROOT, attempt
from rig.wait import wait_until
from simulators.olt import pop_tag, push_tag

TRUNK, UPLINK, PROXY = 1, 2, 4
MODEM_PORT = 2
VLANS = {101: 11, 102: 12, 103: 13}
OUI_MAC, OUI_IP = "02:00:0c:00:00:01", "127.0.9.9"
HOST_MAC = "02:00:00:00:00:09"
FLOOD, CONTROLLER = 0xfffffffb, 0xfffffffd
PACKET = (Ether(dst="02:00:00:00:00:01", src="02:00:00:00:00:02")
          / IP(src="10.0.0.1", dst="10.0.0.2") / UDP(sport=1, dport=2)
          / bytes(30))
FRAME = bytes(PACKET)


def alias(modem):
    return f"127.1.0.{VLANS[modem]}"


class Splice:
    """An OUI's connection. While 'stalled', halvisor's side goes unheard."""

    def __init__(self, oui, listen, source):
        self.stalled = False
        self.unheard = b""
        self.oui = oui.address.dial()
        self.proxy = socket.create_connection(("127.0.0.1", listen.port),
                                              source_address=(source, 0))
        self.oui.settimeout(None)
        self.threads = [
            threading.Thread(target=self._copy, args=ends, daemon=True)
            for ends in ((self.oui, self.proxy), (self.proxy, self.oui))]
        for thread in self.threads:
            thread.start()

    def _copy(self, source, target):
        with suppress(OSError):
            while data := source.recv(65536):
                if self.stalled and source is self.proxy:
                    self.unheard += data
                else:
                    target.sendall(data)
        self.cut()

    def cut(self):
        for end in self.oui, self.proxy:
            with suppress(OSError):
                end.shutdown(socket.SHUT_RDWR)

    def is_cut(self):
        return not any(thread.is_alive() for thread in self.threads)


class Network:
    def __init__(self, ovs, halvisor, connect, cleanup, slices, version,
                 shared, keys):
        self.ovs, self.cleanup = ovs, cleanup
        self.switch = ovs.add_bridge(version, ports=5)
        self.listen = Address.free()
        self.ouis, self.splices = {}, {}
        tenants = [(Address.free(), ports) for ports in slices]
        neighbour = {"neighbour": {"switches": [{
            "backend": "edge", "dpid": 9, "listen": Address.free().passive,
            "flowspace": [{"ports": 5}]}]}} if shared else {}
        self.proxy = halvisor({
            "backends": {"edge": self.switch.backend(), "cable": {
                "type": "docsis", "switch": "edge", "trunk": TRUNK,
                "uplinks": [UPLINK],
                "tails": [{"port": p, "vlan": v} for p, v in VLANS.items()],
                "ouis": {"proxy_port": PROXY, "listen": self.listen.passive,
                         "aliases": "127.1.0.0/24", **keys}}},
            "slices": neighbour | {f"s{n}": {"switches": [{
                "backend": "cable", "dpid": n, "listen": address.passive,
                **({"flowspace": [{"ports": ports}]} if ports else {})}]}
                for n, (address, ports) in enumerate(tenants, 1)}})
        self.proxy.wait_up("edge")
        self.clients = [connect(address) for address, _ in tenants]
        self.client = self.clients[0]

    def ask_for_proxy(self, modem, mac=OUI_MAC):
        self.switch.sent()
        self.switch.inject(TRUNK, push_tag(bytes(
            Ether(src=mac, dst="ff:ff:ff:ff:ff:ff")
            / ARP(hwsrc=mac, psrc=OUI_IP, pdst="127.0.0.1")), VLANS[modem]))

    def dial(self, modem, source=None):
        splice = Splice(self.ouis[modem], self.listen, source or alias(modem))
        self.cleanup.callback(splice.cut)
        return splice

    def add_oui(self, modem, version="1.3"):
        """With user ports 1 and 3, and the aggregation switch's own id."""
        self.ouis[modem] = self.ovs.add_bridge(version, ports=3,
                                               dpid=self.switch.dpid)
        self.ask_for_proxy(modem)
        self.switch.wait_sent()
        self.splices[modem] = self.dial(modem)
        wait_until(lambda: {10 * modem + 1, 10 * modem + 3} <= self.ports())
        for client in self.clients:
            client.barrier()

    def ports(self):
        return {port for client in self.clients for port in client.ports()}

    def deliver(self, sent):
        """Takes what the aggregation switch sent to where it ends up."""
        modems = {vlan: modem for modem, vlan in VLANS.items()}
        for vlan, frame in map(pop_tag, sent.pop(TRUNK, [])):
            modem = modems[vlan]
            arrived = {modem: [frame]} if modem not in self.ouis else {
                10 * modem + port: frames for port, frames
                in self.ouis[modem].forward(MODEM_PORT, frame).items()}
            for port, frames in arrived.items():
                sent.setdefault(port, []).extend(frames)
        return sent

    def forward(self, port, frame=FRAME):
        if port // 10 in self.ouis:
            sent = self.ouis[port // 10].forward(port % 10, frame)
            if not sent:
                return {}
            [[frame]], port = sent.values(), port // 10
        if port in VLANS:
            frame, port = push_tag(frame, VLANS[port]), TRUNK
        return self.deliver(self.switch.forward(port, frame))


@pytest.fixture
def network(ovs, halvisor, connect, cleanup):
    def make(slices=(None,), version="1.3", shared=False, **keys):
        return Network(ovs, halvisor, connect, cleanup, slices, version, shared,
                       keys)

    return make


@pytest.mark.parametrize("version, shared",
                         [("1.3", False), ("1.3", True), ("1.2", False)])
def test_user_ports_forward_as_one_switch(network, version, shared):
    net = network(version=version, shared=shared)
    client, parser = net.client, net.client.parser
    net.add_oui(101, version)
    net.add_oui(102, "1.0")
    assert net.ports() == {UPLINK, 101, 102, 103, 1011, 1013, 1021, 1023}
    assert [status.desc.port_no for status in client.take_events()
            if status.reason == 0] == [1011, 1013, 1021, 1023]

    client.apply(client.flow_mod(
        {"eth_type": 0x800}, [parser.OFPActionDecNwTtl(), client.output(FLOOD),
                              client.output(CONTROLLER)]))
    aged = PACKET.copy()
    aged[IP].ttl -= 1
    everyone = [UPLINK, 103, 1011, 1013, 1021, 1023]
    for port in everyone:
        assert net.forward(port) == {other: [bytes(aged)]
                                     for other in everyone if other != port}
        packet_in = client.wait_event(wire.PACKET_IN)
        assert client.in_port(packet_in) == port
        assert packet_in.data == bytes(aged)
    [rule] = client.flows()
    assert (rule.packet_count, rule.byte_count) == (6, 6 * len(FRAME))

    client.apply(client.packet_out(FRAME, [client.output(FLOOD)]))
    assert net.deliver(net.switch.wait_sent(6)) == {
        port: [FRAME] for port in everyone}
    [port] = client.stats(parser.OFPPortStatsRequest(client, 0, 1013))
    assert (port.rx_packets, port.tx_packets) == (1, 6)
    assert (port.rx_bytes, port.tx_bytes) == (len(FRAME), 6 * len(FRAME))


def test_slices_share_one_oui(network):
    net = network(slices=["2,1011", "103,1013"])
    net.add_oui(101)
    for client in net.clients:
        client.apply(client.flow_mod({}, [client.output(FLOOD)]))
    for a, b in (UPLINK, 1011), (103, 1013):
        assert net.forward(a) == {b: [FRAME]}
        assert net.forward(b) == {a: [FRAME]}


def test_customers_tags_are_refused_and_never_stripped(network):
    net = network()
    net.add_oui(101)
    client = net.client
    client.apply(client.flow_mod({}, [client.output(FLOOD)]))
    assert client.errors(client.flow_mod({"vlan_vid": 0x1005}))
    for port in UPLINK, 103, 1011:
        assert net.forward(port, push_tag(FRAME, 1)) == {}
    for tpid in 0x8100, 0x88a8:  # An OUI that lets them in all the same.
        assert net.forward(101, push_tag(push_tag(FRAME, 7, tpid), 1)) == {}
    assert net.forward(101, push_tag(FRAME, 1))


@pytest.mark.parametrize("shared", [False, True])
def test_the_way_to_the_proxy_is_translated_and_narrow(network, shared):
    net = network(shared=shared)
    net.ask_for_proxy(101)
    [request] = map(Ether, net.switch.wait_sent()[PROXY])
    assert (request.op, request.psrc) == (1, alias(101))
    net.switch.inject(PROXY, Ether(src=HOST_MAC, dst=request.hwsrc) / ARP(
        op=2, hwsrc=HOST_MAC, psrc="127.0.0.1", pdst=request.psrc))
    [reply] = map(Ether, net.deliver(net.switch.wait_sent())[101])
    assert (reply.dst, reply.pdst, reply.hwsrc) == (OUI_MAC, OUI_IP, HOST_MAC)

    def up(payload, mac=OUI_MAC, source=OUI_IP, target="127.0.0.1"):
        return bytes(Ether(src=mac, dst=HOST_MAC) / IP(src=source, dst=target)
                     / payload / bytes(20))

    def down(payload, mac=request.hwsrc, target=alias(101)):
        return bytes(Ether(src=HOST_MAC, dst=mac)
                     / IP(src="127.0.0.1", dst=target) / payload / bytes(20))

    there, back = TCP(dport=net.listen.port), TCP(sport=net.listen.port)
    assert net.forward(101, up(there)) == {
        PROXY: [up(there, request.hwsrc, alias(101))]}
    assert net.forward(PROXY, down(back)) == {
        101: [down(back, OUI_MAC, OUI_IP)]}

    for frame in (up(TCP(dport=22)), up(UDP(dport=net.listen.port)), up(ICMP()),
                  up(there, target="127.0.0.2"), push_tag(up(there), 1)):
        assert net.forward(101, frame) == {}
    assert net.forward(PROXY, down(TCP(sport=22))) == {}
    assert net.forward(UPLINK, up(there)) == {}

    # Whatever it claims to be, a neighbour arrives as itself.
    posing = up(there, request.hwsrc, alias(101))
    [arrived] = map(Ether, wait_until(lambda: net.forward(102, posing))[PROXY])
    assert arrived[IP].src == alias(102) and arrived.src != request.hwsrc


def test_a_switch_with_one_tag_is_refused_in_words(ovs, halvisor):
    proxy = halvisor({"backends": {
        "edge": ovs.add_bridge("1.0").backend(),
        "cable": {"type": "docsis", "switch": "edge", "trunk": TRUNK, "ouis": {
            "proxy_port": PROXY, "listen": Address.free().passive,
            "aliases": "127.1.0.0/24"}}}})
    proxy.wait_for_log("need stacked VLAN tags")


def test_a_caller_from_elsewhere_is_turned_away(network):
    net = network()
    net.add_oui(101)
    for source in "127.0.0.1", alias(102), alias(101):
        wait_until(net.dial(101, source).is_cut, f"a refusal of {source}")
    assert not net.splices[101].is_cut()
    assert net.ports() == {UPLINK, 101, 102, 103, 1011, 1013}


def test_an_oui_lost_in_mid_transaction(network):
    net = network(keep_seconds=0)
    client = net.client
    net.add_oui(101)
    entries, groups = net.switch.ofctl.flows(), net.switch.ofctl.groups()
    net.add_oui(102)
    client.take_events()

    # Its entries for a new port are on their way, and it never answers.
    splice = net.splices[102]
    splice.stalled = True
    net.ouis[102].add_port(4)
    wait_until(lambda: splice.unheard)
    rule = client.flow_mod({"in_port": 1011}, [client.output(1021)])
    client.apply(rule, client.flow_mod({"in_port": 1024}, [client.output(2)]))
    assert client.stats(client.parser.OFPPortStatsRequest(client, 0, 1021))
    assert net.forward(1011) == {1021: [FRAME]}

    splice.cut()
    wait_until(lambda: net.ports() == {UPLINK, 101, 102, 103, 1011, 1013})
    assert 1024 not in [status.desc.port_no for status in client.take_events()]
    client.barrier()
    assert net.forward(1011) == net.forward(1021) == {}
    assert net.switch.ofctl.groups() == groups
    # The way to the proxy stays, and the rule drops what it can not deliver.
    assert len(set(net.switch.ofctl.flows()) - set(entries)) == 2 + 1

    net.dial(102)
    wait_until(lambda: 1024 in net.ports())
    client.barrier()
    assert net.forward(1011) == {1021: [FRAME]}
    assert net.forward(1024) == {UPLINK: [FRAME]}


def test_a_short_loss_disturbs_nothing(network):
    net = network()
    client = net.client
    net.add_oui(101)
    client.apply(client.flow_mod({"in_port": 1011}, [client.output(1013)]))
    client.take_events()

    net.splices[101].cut()
    net.proxy.wait_down("cable/oui101")
    assert net.forward(1011) == {1013: [FRAME]}
    net.dial(101)
    net.proxy.wait_up("cable/oui101", 2)

    net.ouis[101].set_link(3, False)
    status = client.wait_event(wire.PORT_STATUS)
    assert (status.desc.port_no, status.desc.state) == (1013, 1)


def test_demo():
    if attempt("unshare", "--net", "--map-root-user", "true").returncode:
        pytest.skip("no namespaces can be made here")
    result = attempt(ROOT / "tools/demo", "docsis", timeout=600)
    assert result.returncode == 0, result.stdout + result.stderr
