"""The CMTS driver, against the simulator's SNMP, SSH and telnet."""

import os

import pytest
from scapy.layers.dhcp import BOOTP, DHCP
from scapy.layers.inet import IP, UDP
from scapy.layers.l2 import Dot1Q, Ether

from rig import wire
from rig.address import Address
from rig.snmpsim import Snmpsim
from rig.wait import wait_until
from simulators.cmts import (OFFLINE, ONLINE, RANGING, Cmts, Fault, SshServer,
                             TelnetServer, dotted)
from simulators.cmts.device import IF3_STATUS, IF_STATUS
from simulators.snmp import Counter32, User, oid

TRUNK, UPLINK, PROVISIONING = 1, 2, 3
GI1, GI2 = "GigabitEthernet0/1", "GigabitEthernet0/2"
A, B, C = (f"a4:a2:4a:00:00:0{n}" for n in "abc")
FRAME = Ether(dst="02:00:00:00:00:01", src="02:00:00:00:00:02") / IP() / UDP()
LINK_DOWN = 1


def tagged(vlan):
    return bytes(Ether(dst=FRAME.dst, src=FRAME.src) / Dot1Q(vlan=vlan)
                 / FRAME.payload)


class Plant:
    """A CMTS, its switch, and once started halvisor and a controller."""

    def __init__(self, bridge, halvisor, connect, cleanup, server, options,
                 keys):
        self.cmts = Cmts(**keys)
        self.ios = self.cmts.ios
        cleanup.callback(self.cmts.agent.start().close)
        self.server = server and server(self.ios, **options)
        if server:
            cleanup.callback(self.server.close)
        self.bridge = bridge
        self._halvisor, self._connect = halvisor, connect

    def start(self, cli=None, folder=None, **keys):
        cmts = {"snmp": self.cmts.agent.config(), "ports": "101-199",
                "vlans": "11-99", "poll_seconds": 0.1, **keys}
        if self.server:
            cmts["cli"] = self.server.config(**cli or {})
        listen = Address.free()
        self.proxy = self._halvisor({
            "backends": {"edge": self.bridge.backend(), "cable": {
                "type": "docsis", "switch": "edge", "trunk": TRUNK,
                "uplinks": [UPLINK], "provisioning_port": PROVISIONING,
                "cmts": cmts}},
            "slices": {"isp": {"switches": [
                {"backend": "cable", "dpid": 1, "listen": listen.passive}]}}},
            folder)
        self.proxy.wait_up("edge")
        self.client = self._connect(listen)
        return self

    def ports(self, live=True):
        """The number of each modem's port."""
        return {port.hw_addr: number
                for number, port in self.client.ports().items()
                if number != UPLINK and not (live and port.state & LINK_DOWN)}

    def wait_live(self, *macs):
        wait_until(lambda: set(self.ports()) == set(macs), f"ports of {macs}")

    def wait_polls(self, count=2):
        def polls():
            return self.ios.commands.count("show cable l2-vpn dot1q-vc-map")

        target = polls() + count
        wait_until(lambda: polls() >= target, "more polls")

    def changes(self):
        return [command for command in self.ios.commands
                if "cable dot1q-vc-map" in command]


@pytest.fixture
def plant(ovs, halvisor, connect, cleanup):
    def make(server=TelnetServer, options=None, version="1.3", **keys):
        return Plant(ovs.add_bridge(version, ports=3), halvisor, connect,
                     cleanup, server, options or {}, keys)

    return make


# Finding modems.

@pytest.mark.parametrize("mibs", [["if"], ["if3"], ["if", "if3"]], ids="+".join)
def test_a_modem_becomes_a_port(plant, mibs):
    p = plant(mibs=mibs).start()
    p.cmts.set_state(A, ONLINE)
    status = p.client.wait_event(wire.PORT_STATUS)
    assert (status.desc.port_no, status.desc.hw_addr) == (101, A)
    p.wait_live(A)
    wait_until(lambda: p.ios.maps == {dotted(A): (GI1, 11)})

    p.client.apply(p.client.flow_mod({"in_port": 101}, [p.client.output(2)]))
    assert p.bridge.forward(TRUNK, tagged(11)) == {UPLINK: [bytes(FRAME)]}
    p.cmts.set_state(A, OFFLINE)
    p.wait_live()


def test_a_real_cmts_without_modem_tables(plant, shared_data, cleanup):
    arris = Snmpsim(shared_data / "snmp/arris-c3.snmprec")
    cleanup.callback(arris.close)
    p = plant(server=None).start(snmp=arris.config())
    p.proxy.wait_for_log("the head end answers, and lists 0 tails")
    assert set(p.client.ports()) == {UPLINK}


def test_a_wrong_community_is_reported(plant):
    p = plant()
    p.cmts.set_state(A, ONLINE)
    p.start(snmp=p.cmts.agent.config(community="wrong secret", retries=0,
                                     timeout_seconds=0.1))
    p.proxy.wait_for_log("cannot read its head end")
    assert not p.ports(live=False) and "secret" not in p.proxy.log()


def test_a_trap_brings_the_poll_forward(plant):
    p = plant(login=User("me", "sha", "password", "aes", "password"))
    p.cmts.agent.trap_target = ("127.0.0.1", Address.free().port)
    p.cmts.set_state(A, ONLINE)
    p.start(poll_seconds=3600).wait_live(A)
    p.cmts.set_state(B, ONLINE)
    p.wait_live(A, B)


def test_odd_rows_are_passed_over(plant):
    p = plant(mibs=["if3"])
    p.cmts.set_state(A, ONLINE)
    p.cmts.set_state(B, (6, 17, 12))  # Its forwarding is disabled.
    rows = {1: (b"short", 6), 2: (bytes(6), 6), 3: (b"\xff" * 6, 6), 4: (7, 6),
            5: (b"\2\0\0\0\0\5", "six"), 6: (b"\2\0\0\0\0\6", Counter32(6)),
            7: (p.cmts.modems[A].octets, 1), 8: (p.cmts.modems[B].octets, 6),
            2**32 - 1: (bytes.fromhex(C.replace(":", "")), 8)}
    for index, (mac, state) in rows.items():
        p.cmts.mib.put((*IF_STATUS, 2, index), mac)
        p.cmts.mib.put((*IF_STATUS, 9, index), state)
    p.cmts.mib.put((*IF3_STATUS, 2, 9, 9), b"\2\0\0\0\0\7")
    p.cmts.mib.put((*IF3_STATUS, 6, 9, 9), 8)
    p.start().wait_polls()
    p.wait_live(A, C)


def test_without_a_command_line_vlans_come_from_the_l2vpn_mib(plant):
    p = plant(server=None)
    encapsulation = oid("1.3.6.1.4.1.4491.2.1.8.1.9.1")
    for mac, kind in (A, 2), (B, 4):  # 802.1Q, and MPLS.
        index = p.cmts.set_state(mac, ONLINE).index
        p.cmts.mib.put((*encapsulation, 1, 5, index), kind)
        p.cmts.mib.put((*encapsulation, 2, 5, index), bytes([0xa0, 40 + kind]))
    p.start()
    port = wait_until(lambda: p.ports().get(A))
    p.client.apply(p.client.flow_mod({"in_port": 2}, [p.client.output(port)]))
    assert p.bridge.forward(UPLINK, FRAME) == {TRUNK: [tagged(42)]}


@pytest.mark.parametrize("tree", ["qos", "ietf-qos", "qos3"])
def test_counters(plant, tree):
    p = plant(mibs=["if", tree])
    down = p.cmts.set_state(A, ONLINE).down
    p.start().wait_live(A)

    def sent():
        request = p.client.parser.OFPPortStatsRequest(p.client, 0, 101)
        [counters] = p.client.stats(request)
        return counters.tx_packets, counters.tx_bytes, counters.tx_dropped

    for down.packets, down.octets, down.policed in (
            (5, 2**32 - 10, 1), (6, 2**32 + 90, 2)):
        wait_until(lambda: sent() == (down.packets, down.octets, down.policed))


# Provisioning traffic.

def dhcp(mac, via, direct=False):
    def octets(address):
        return bytes.fromhex(address.replace(":", ""))

    relay = [("relay_agent_information", b"\2\6" + octets(via))] if via else []
    return bytes(
        Ether(src=mac if direct else "02:00:00:00:00:99", dst=FRAME.dst)
        / IP(src="10.1.0.1", dst="10.1.0.2") / UDP(sport=67, dport=67)
        / BOOTP(chaddr=octets(mac), giaddr="0.0.0.0" if direct else "10.1.0.1")
        / DHCP(options=[("message-type", "discover"),
                        ("vendor_class_id", b"docsis3.1:"), *relay, "end"]))


@pytest.mark.parametrize("version", ["1.0", "1.3"])
def test_dhcp_requests_of_modems_alone_make_ports(plant, version):
    p = plant(version=version)
    p.start(poll_seconds=3600)
    p.client.apply(p.client.flow_mod({}, [p.client.output(0xfffffffd)]))
    for request in (dhcp(C, via=A), dhcp(C, via=C)[:-20], dhcp(A, via=A),
                    dhcp(B, via=None, direct=True)):
        assert p.bridge.forward(TRUNK, request) == {PROVISIONING: [request]}
    wait_until(lambda: set(p.ios.maps) == {dotted(A), dotted(B)})
    assert set(p.ports(live=False)) == {A, B}
    assert not p.client.take_events(wire.PACKET_IN)


def test_a_request_during_a_poll_is_not_lost(plant):
    p = plant()
    with p.cmts.agent.lock:
        p.start(snmp=p.cmts.agent.config(timeout_seconds=60))
        p.bridge.inject(TRUNK, dhcp(A, via=A))
        p.client.apply(p.client.flow_mod({"in_port": 2}))
    wait_until(lambda: dotted(A) in p.ios.maps)


def test_provisioning_flows_unseen_and_while_paused(plant):
    p = plant().start()
    p.cmts.set_state(A, ONLINE)
    p.wait_live(A)
    p.client.apply(p.client.flow_mod({}, [p.client.output(0xfffffffc)]))
    p.proxy.pause()
    frame, request = bytes(FRAME), dhcp(B, via=B)
    assert p.bridge.forward(TRUNK, request) == {PROVISIONING: [request]}
    assert p.bridge.forward(TRUNK, frame) == {PROVISIONING: [frame]}
    assert p.bridge.forward(PROVISIONING, frame) == {TRUNK: [frame]}
    assert p.bridge.forward(PROVISIONING, tagged(11)) == {}
    assert p.bridge.forward(UPLINK, frame) == {TRUNK: [tagged(11)]}
    p.proxy.resume()
    assert [rule.packet_count for rule in p.client.flows()] == [1]


# Logging in.

@pytest.mark.parametrize("server, options, user, enable, cli", [
    (TelnetServer, {}, "admin", None, {}),
    (TelnetServer, {}, None, "more?", {}),
    (SshServer, {}, "admin", None, {}),
    (SshServer, {"method": "keyboard-interactive"}, "admin", "more?", {}),
    (SshServer, {"old": True}, "admin", None, {"old_algorithms": True}),
], ids=["telnet", "telnet-enable", "ssh", "ssh-enable", "ssh-old"])
def test_logs_in(plant, server, options, user, enable, cli):
    p = plant(server, options)
    p.ios.user, p.ios.enable_password = user, enable
    p.ios.name = "a-name-of-more-than-twenty-characters"
    p.ios.banner = "####\nkeep-out#\nUsername:\n\x1b[1m\xff"
    p.cmts.set_state(A, ONLINE)
    p.start({"interface": "Gi 0/1", **cli})
    wait_until(lambda: p.cmts.vlan_of(A) == 11)
    p.wait_polls()
    assert p.server.n_connections == 1


def test_a_wrong_host_key_gets_no_password(plant):
    p = plant(SshServer)
    key = p.server.config()["host_key"]
    p.start({"host_key": key[:100] + key[100:140][::-1] + key[140:]})
    p.proxy.wait_for_log('is not the one in "host_key"')
    assert not p.ios.passwords_tried


def test_old_algorithms_are_off_by_default(plant):
    p = plant(SshServer, {"old": True}).start()
    p.proxy.wait_for_log("SSH handshake")
    assert not p.ios.passwords_tried


@pytest.mark.parametrize("server", [TelnetServer, SshServer])
@pytest.mark.parametrize("cli, complaint", [
    ({"password": "wrong secret"}, "user name or password was refused"),
    ({"enable_password": "wrong secret"}, '"enable" was refused'),
    ({"enable_password": None}, 'asks for an "enable_password"'),
], ids=["password", "enable", "no-enable"])
def test_wrong_credentials(plant, server, cli, complaint):
    p = plant(server)
    p.ios.enable_password = "right secret"
    p.start(cli, poll_seconds=3600).proxy.wait_for_log(complaint)
    assert p.ios.passwords_tried.count("wrong secret") <= p.server.n_connections
    assert "secret" not in p.proxy.log() and "sesame" not in p.proxy.log()


@pytest.mark.parametrize("server", [TelnetServer, SshServer])
def test_a_silent_cmts_times_out_and_costs_no_subscriber(plant, server):
    p = plant(server)
    p.cmts.set_state(A, ONLINE)
    p.start({"timeout_seconds": 1.5}).wait_live(A)
    p.wait_polls()

    def descriptors():
        return len(os.listdir(f"/proc/{p.proxy.pid}/fd"))

    before = descriptors()
    p.server.silent = True
    p.server.hang_up()
    p.proxy.wait_for_log("no answer in time")
    assert set(p.ports()) == {A}

    p.server.silent = False
    p.cmts.set_state(B, ONLINE)
    wait_until(lambda: p.cmts.vlan_of(B) == 12)
    wait_until(lambda: descriptors() <= before, "descriptors to be closed")


@pytest.mark.parametrize("server", [TelnetServer, SshServer])
def test_a_hung_command_holds_up_neither_tenants_nor_the_exit(plant, server):
    p = plant(server)
    p.ios.faults.append(Fault("^show", hangs=True))
    p.start({"timeout_seconds": 600})
    wait_until(lambda: any("show" in command for command in p.ios.commands))
    p.client.apply(p.client.flow_mod({"in_port": 2}))
    p.proxy.finish()


def test_endless_output_is_cut_off(plant):
    p = plant()
    p.ios.faults.append(Fault("^show", says="x" * 5_000_000))
    p.start(poll_seconds=3600).proxy.wait_for_log("says more than 4 MB")


# Maps.

def test_reconciles_only_its_own_maps(plant, tmp_path):
    p = plant()
    p.cmts.set_state(A, ONLINE)
    p.cmts.set_state(B, ONLINE)
    p.start(folder=tmp_path).wait_live(A, B)
    wait_until(lambda: len(p.ios.maps) == 2)
    ours = dict(p.ios.maps)
    p.proxy.finish()

    # Behind its back: one map is moved, one is lost, and a stranger has the
    # VLAN. The other maps, which take several pages, are none of its business.
    others = {f"0200.0000.{n:04x}": (GI1, 100 + n) for n in range(60)}
    others |= {dotted(C): (GI1, 500), "0200.0001.0000": (GI2, 11)}
    p.ios.maps = {**others, dotted(A): (GI1, 50),
                  "0200.0002.0000": ours[dotted(B)]}
    p.ios.faults.append(Fault("^terminal", "Command authorization failed."))
    p.cmts.set_state(C, ONLINE)
    p.start(folder=tmp_path)
    wait_until(lambda: p.ios.maps == others | ours)
    p.wait_live(A, B)
    p.ios.commands.clear()
    p.wait_polls()
    assert not p.changes()


@pytest.mark.parametrize("fault, complaint", [
    (Fault("", "% Invalid input detected at '^' marker."), "Invalid input"),
    (Fault("", "Command authorization failed."), "authorization failed"),
    (Fault("", "% Incomplete command.", takes_effect=True), "Incomplete"),
    (Fault("", "Unheard-of trouble"), "is not there; it said: Unheard-of"),
    (Fault(""), "is not there"),
    (Fault("", hangs_up=True), "dot1q-vc-map a4a2"),
], ids=["invalid", "unauthorized", "half", "unknown", "ignored", "hang-up"])
def test_a_refused_map_is_rolled_back(plant, fault, complaint):
    p = plant()
    p.cmts.set_state(A, ONLINE)
    p.start()
    wait_until(lambda: p.cmts.vlan_of(A) == 11)
    p.wait_polls(1)

    fault.pattern = "^cable dot1q-vc-map .* 11$"
    p.ios.faults.append(fault)
    p.ios.commands.clear()
    p.ios.maps = {dotted(A): (GI1, 50)}
    p.proxy.wait_for_log(complaint)
    old, new = (f"cable dot1q-vc-map {dotted(A)} {GI1} {n}" for n in (50, 11))
    steps = [f"no {old}", new, *[f"no {new}"] * fault.takes_effect, old]
    assert p.changes()[:len(steps)] == steps
    assert "rolling back failed" not in p.proxy.log()

    p.ios.faults.clear()
    wait_until(lambda: p.cmts.vlan_of(A) == 11)


def test_an_exhausted_pool_keeps_the_last_modem_out(plant):
    p = plant()
    p.cmts.set_state(A, ONLINE)
    p.start(vlans="11").wait_live(A)
    p.cmts.set_state(B, ONLINE)
    p.proxy.wait_for_log(B)
    p.wait_polls()
    assert set(p.ports(live=False)) == {A}
    assert p.ios.maps == {dotted(A): (GI1, 11)}


def test_resets_an_online_modem_if_asked(plant):
    p = plant()
    online, booting = p.cmts.set_state(A, ONLINE), p.cmts.set_state(B, RANGING)
    p.start(reset_modems=True)
    p.bridge.inject(TRUNK, dhcp(B, via=B))
    wait_until(lambda: len(p.ios.maps) == 2)
    p.wait_polls()
    assert (online.resets, booting.resets) == (1, 0)
