"""Each make of OLT: simulated, and where there is one, a real recording."""

from dataclasses import replace

import pytest

from pon import SECRET, UPLINK, Pon, text
from rig.snmpsim import Snmpsim
from rig.wait import wait_until
from simulators.olt_makes import EGRESS, MAKES, PORT_IF_INDEX, PVID, Bdcom
from simulators.olt_model import IF_TABLE, IF_X_TABLE, TAG, TRANSPARENT
from simulators.snmp import Counter32, Gauge32, Status, User
from simulators.snmp.ber import Kind

WRITERS = [make for make in MAKES if make != "if-mib"]
WITH_UNIS = ["bdcom", "nscrtv", "vsol"]


@pytest.fixture
def new_pon(ovs, halvisor, cleanup, tmp_path):
    return lambda *make, **keys: Pon(ovs, halvisor, cleanup, tmp_path, *make,
                                     **keys)


@pytest.fixture
def recorded(new_pon, shared_data, cleanup):
    def start(name, **keys):
        agent = Snmpsim(shared_data / f"snmp/{name}.snmprec")
        cleanup.callback(agent.close)
        pon = new_pon().start(snmp=agent.config(), ports="101-199",
                              vlans="101-199", poll_seconds=30, **keys)
        pon.halvisor.wait_for_log("the head end answers")
        return pon

    return start


@pytest.mark.parametrize("driver", ["auto", "if-mib"])
def test_reads_a_real_v_sol(recorded, driver):
    pon = recorded("vsolution_v1600d", driver=driver)
    pon.wait_links({port: True for port in range(101, 117)})
    log, ports = pon.halvisor.log(), pon.client.ports()
    assert ("driver is vsol" in log) == (driver == "auto")
    assert log.count("which you must set on the head end") == 16
    assert [ports[port].name for port in range(101, 117)] == [
        f"EPON0/1:{onu}".encode() for onu in range(1, 17)]
    assert ports[101].hw_addr == "24:fd:0d:20:30:d9"
    assert ports[116].hw_addr == "c4:70:0b:25:67:60"

    wait_until(lambda: pon.counters(101).tx_bytes == 9535236)
    first, last = pon.counters(101), pon.counters(116)
    assert (first.rx_bytes, first.rx_packets) == (120267444, 1183318 + 2 + 239)
    assert (last.rx_bytes, last.tx_bytes) == (5817476653, 258922076820)


def test_reads_a_real_c_data(recorded):
    pon = recorded("cdata")
    assert "driver is nscrtv" in pon.halvisor.log()
    assert "lists 0 tails" in pon.halvisor.log()
    assert pon.links() == {}


@pytest.mark.parametrize("make", WRITERS)
def test_a_subscribers_life(new_pon, make):
    pon = new_pon(make).start()
    pon.flood()
    first, second = pon.plug(101), pon.plug(102)
    assert f"driver is {make}" in pon.halvisor.log()
    assert (first.vlan, second.vlan) == (11, 12)
    assert pon.client.ports()[102].hw_addr == text(second.address)
    assert pon.send(first) == {second, UPLINK}

    first.unis[0].count("in", 2**33, "broadcast", 3)
    first.unis[0].count("in", 7, "unicast", 4)
    first.unis[0].count("out", 500, "multicast", 5)
    wait_until(lambda: pon.counters(101).tx_bytes == 500)
    counters = pon.counters(101)
    assert (counters.rx_bytes, counters.rx_packets) == (2**33 + 7, 7)
    assert counters.tx_packets == 5 and pon.counters(102).tx_bytes == 0

    pon.set_down(101, True)
    wait_until(lambda: not first.vlan)
    pon.set_down(101, False)
    pon.wait_links({101: True, 102: True})
    assert first.vlan == 11

    pon.olt.unplug(first)
    pon.wait_links({101: False, 102: True})
    first.unis[0].pvid = 1
    pon.plug(101, first)
    assert first.vlan == 11 and "WARNING" not in pon.halvisor.log().upper()

    written = pon.olt.agent.answered[Kind.SET]
    pon.wait_polls()
    assert pon.olt.agent.answered[Kind.SET] == written


@pytest.mark.parametrize("make", WITH_UNIS)
def test_sets_and_counts_every_user_port(new_pon, make):
    pon = new_pon(make).start()
    onu = pon.plug(101, pon.olt.new_onu(unis=24))
    assert {(uni.mode, uni.pvid) for uni in onu.unis} == {(TAG, 11)}
    onu.unis[7].mode = TRANSPARENT
    wait_until(lambda: (onu.unis[7].mode, onu.unis[7].pvid) == (TAG, 11))
    for uni in onu.unis:
        uni.count("out", 10)
    wait_until(lambda: pon.counters(101).tx_bytes == 240)


def test_undoes_a_change_that_fails_half_way(new_pon):
    pon = new_pon("vsol")
    onu = pon.olt.plug()
    pon.olt.mib.writable((*pon.olt.ROOT, 5, 2, 10, 2, 6),
                         lambda index, value: lambda: None)
    pon.start(poll_seconds=30).halvisor.wait_for_log(
        "cannot be put on VLAN 11: the OLT accepts the change but does not")
    assert onu.unis[0].mode == TRANSPARENT and pon.links() == {101: False}


def test_a_refusal_for_one_onu_holds_up_no_other(new_pon):
    def refuse(request, response):
        if (request.kind == Kind.SET
                and first.if_index in request.bindings[0][0]):
            first.unis[0].mode = TRANSPARENT
            return replace(response, status=Status.NO_ACCESS, index=1)
        return response

    pon = new_pon()
    first, _ = pon.olt.plug(), pon.olt.plug()
    pon.olt.agent.tamper = refuse
    pon.start().halvisor.wait_for_log("noAccess")
    pon.wait_links({101: False, 102: True})
    pon.olt.agent.tamper = None
    pon.wait_links({101: True, 102: True})


def test_does_not_write_to_an_onu_that_took_anothers_place(new_pon):
    def swap(request, response):
        if request.kind == Kind.GET_BULK and request.bindings[0][0] == last:
            pon.olt.mib.put((*Bdcom.ROOT, 10, 1, 1, 3, onu.if_index),
                            bytes.fromhex("0a0200000001"))
        return response

    pon, last = new_pon(), (*Bdcom.ROOT, 12, 1, 1, 7)
    onu = pon.olt.plug()
    pon.olt.agent.tamper = swap
    pon.start(poll_seconds=30).halvisor.wait_for_log("has left its place")
    assert not pon.olt.agent.answered[Kind.SET]


def test_q_bridge_moves_a_port_and_needs_the_vlan_made(new_pon):
    pon = new_pon("dot3-epon").start(vlans="20-21")
    first, second = pon.plug(101), pon.olt.plug()
    pon.halvisor.wait_for_log("VLAN 21: the OLT lacks that VLAN")
    with pon.olt.agent.lock:
        pon.olt.add_vlan(21)
    pon.wait_links({101: True, 102: True})

    pon.start(vlans="19,21")
    wait_until(lambda: (first.vlan, second.vlan) == (19, 21))
    assert pon.olt.members[20][EGRESS] == {1}


def test_without_writing_it_tells_the_operator(new_pon):
    pon = new_pon("if-mib").start()
    onu = pon.plug(101)
    assert "port 101 on VLAN 11, which you must set" in pon.halvisor.log()

    def set_by_hand(vlan):
        onu.unis[0].mode, onu.unis[0].pvid = TAG, vlan
        with pon.olt.agent.lock:
            pon.olt.mib.put((*PORT_IF_INDEX, 7), onu.if_index)
            pon.olt.mib.put((*PVID, 7), Gauge32(vlan))

    set_by_hand(1)
    pon.halvisor.wait_for_log("no link until you put it on VLAN 11")
    pon.wait_links({101: False})
    set_by_hand(15)
    pon.halvisor.wait_for_log("is port 101 on VLAN 15\n")
    pon.wait_links({101: True})
    pon.flood()
    assert pon.send(onu) == {UPLINK}
    assert not pon.olt.agent.answered[Kind.SET]


def test_counters_only_grow(new_pon):
    def wait_octets(total):
        wait_until(lambda: pon.counters(101).tx_bytes == total)

    pon = new_pon("if-mib").start()
    onu = pon.plug(101)
    for step in range(1, 4):
        onu.unis[0].count("out", 3 * 2**30)
        wait_octets(step * 3 * 2**30)

    pon.olt.unplug(onu)
    pon.wait_links({101: False})
    onu.unis[0].counts.clear()
    pon.plug(101, onu).unis[0].count("out", 5)
    wait_octets(9 * 2**30 + 5)


def test_odd_values(new_pon):
    pon = new_pon("if-mib")
    mib = pon.olt.mib
    addresses = [b"", b"\1\2\3", bytes(6), b"\xff" * 6, 7, "0a:02:00:00:00",
                 b"\x0a" * 500, "0A-02-00-00-00-01", "0a02.0000.0002\0"]
    for address in addresses:
        mib.put((*IF_TABLE, 6, pon.olt.plug().if_index), address)
    stateless, named, twin = (pon.olt.plug() for _ in range(3))
    mib.put((*IF_TABLE, 8, stateless.if_index), "up")
    mib.put((*IF_X_TABLE, 1, named.if_index), b"onu%n\x1b[2J\n\xff'" * 30)
    mib.put((*IF_TABLE, 6, twin.if_index), named.address)
    mib.put((*IF_TABLE, 16, named.if_index), "many")
    mib.put((*IF_TABLE, 10, named.if_index), Counter32(2**32 - 1))
    for row in (5, 5), (), (2**32 - 1,), (6,):
        mib.put((*IF_X_TABLE, 1, *row), 6 if row == (6,) else "onu")
    mib.put((*PORT_IF_INDEX, 1), named.if_index)
    mib.put((*PORT_IF_INDEX, 2), named.if_index)
    mib.put((*PORT_IF_INDEX, 3), -1)
    mib.put((*PVID, 3), Gauge32(2**32 - 1))

    pon.start().wait_links({101: True, 102: True, 103: True})
    ports = pon.client.ports()
    assert [ports[port].hw_addr for port in (101, 102, 103)] == [
        "0a:02:00:00:00:01", "0a:02:00:00:00:02", text(named.address)]
    assert ports[103].name == b"onu%n?[2J??'onu"
    pon.start().wait_links({101: True, 102: True, 103: True})
    assert pon.client.ports()[103].name == ports[103].name


def test_onus_by_other_names(new_pon):
    pon = new_pon("if-mib")
    pon.olt.plug()
    onu = pon.olt.new_onu()
    onu.name = "Line 7"
    pon.olt.plug(onu)
    pon.olt.mib.remove_under((*IF_X_TABLE, 1))
    pon.start(onu_names="line *").wait_links({101: True})
    assert pon.client.ports()[101].name == b"Line 7"


@pytest.mark.parametrize("login", [
    SECRET, User("halvisor", "sha256", f"{SECRET}1", "aes", f"{SECRET}2")])
def test_a_trap_stands_in_for_a_poll(new_pon, login):
    pon = new_pon(login=login, traps=True).start(poll_seconds=3600)
    pon.halvisor.wait_for_log("the head end answers")
    pon.olt.unplug(pon.plug(101))
    pon.wait_links({101: False})


@pytest.mark.parametrize("login, wrong, cause", [
    (SECRET, {"community": f"{SECRET}!", "timeout_seconds": 0.05},
     "is the community right?"),
    (User("halvisor", "sha", SECRET), {"auth_password": f"{SECRET}!"},
     "Authentication failure")])
def test_wrong_credentials(new_pon, login, wrong, cause):
    pon = new_pon(login=login)
    pon.olt.plug()
    pon.start(snmp=pon.olt.agent.config(**wrong))
    pon.halvisor.wait_for_log(cause)
    assert pon.links() == {} and SECRET not in pon.halvisor.log()
