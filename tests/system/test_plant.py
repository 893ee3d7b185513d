"""Tails come and go, and keep their numbers."""

import json
import time

import pytest

from pon import FRAME, UPLINK, Pon, gepon, start_olt, text
from rig.address import Address
from rig.halvisor import program
from rig.process import attempt
from rig.wait import wait_until
from simulators.olt import push_tag
from simulators.olt_model import TRANSPARENT
from simulators.snmp import User
from simulators.snmp.ber import Kind


@pytest.fixture
def pon(ovs, halvisor, cleanup, tmp_path):
    return Pon(ovs, halvisor, cleanup, tmp_path)


def impatient(pon):
    return pon.olt.agent.config(timeout_seconds=0.1, retries=1)


def test_ports_come_and_go_with_port_status(pon):
    def next_status():
        status = client.wait_event(client.ofp.OFPT_PORT_STATUS)
        return (status.reason, status.desc.port_no,
                bool(status.desc.state & client.ofp.OFPPS_LINK_DOWN))

    client = pon.start(keep_seconds=1).client
    ofp = client.ofp
    onu = pon.plug(101)
    pon.olt.unplug(onu)
    assert [next_status() for _ in range(4)] == [
        (ofp.OFPPR_ADD, 101, True), (ofp.OFPPR_MODIFY, 101, False),
        (ofp.OFPPR_MODIFY, 101, True), (ofp.OFPPR_DELETE, 101, True)]
    assert pon.plug(102).vlan == 12
    assert pon.plug(101, onu).vlan == 11


def test_a_tail_keeps_its_numbers_when_it_moves(pon):
    onu = pon.start().plug(101)
    pon.olt.unplug(onu)
    moved = pon.olt.new_onu()
    moved.address, moved.name = onu.address, "EPON0/9:9"
    pon.olt.plug(moved)
    wait_until(lambda: moved.vlan == 11)
    pon.wait_links({101: True})
    assert pon.client.ports()[101].name == b"EPON0/9:9"


def test_ports_are_back_before_the_head_end_answers(pon):
    def entries():
        return {flow.split(", ")[-1] for flow in pon.bridge.ofctl.flows()}

    pon.start()
    first, second, third = (pon.plug(port) for port in (101, 102, 103))
    pon.olt.unplug(first)
    with pon.store() as store:
        wait_until(lambda: store.execute(
            "SELECT * FROM tail WHERE absent_since").fetchall())
    before = {port: (one.name, one.hw_addr)
              for port, one in pon.client.ports().items()}
    admitted = entries()
    pon.halvisor.crash()

    pon.olt.agent.silent = True
    pon.start(snmp=impatient(pon))
    assert pon.links() == {101: False, 102: True, 103: True}
    assert before == {port: (one.name, one.hw_addr)
                      for port, one in pon.client.ports().items()}
    assert entries() == admitted and "dl_vlan=13" in str(admitted)

    pon.olt.agent.silent = False
    assert pon.plug(104).vlan == 14 and pon.plug(101, first).vlan == 11
    assert (second.vlan, third.vlan) == (12, 13)


def test_numbers_are_stored_before_they_are_used(pon):
    pon.start().plug(101)
    with pon.store() as store:
        store.execute("BEGIN EXCLUSIVE")
        onu = pon.olt.plug()
        pon.wait_polls(3)
        assert pon.links() == {101: True} and not onu.vlan
    pon.wait_links({101: True, 102: True})


def test_a_store_that_cannot_be_written_is_tried_again(pon):
    pon.start().plug(101)
    with pon.store() as store:
        store.execute("CREATE TRIGGER full BEFORE INSERT ON record"
                      " BEGIN SELECT raise(FAIL, 'no room'); END")
        onu = pon.olt.plug()
        pon.halvisor.wait_for_log("new tails must wait")
        assert pon.links() == {101: True} and not onu.vlan
        store.execute("DROP TRIGGER full")
    pon.wait_links({101: True, 102: True})


def test_the_store_is_one_instances(pon, tmp_path):
    def run_another():
        path = tmp_path / "other.json"
        path.write_text(json.dumps({**pon.config(), "slices": {}}))
        result = attempt(program(), "run", path)
        assert result.returncode == 1
        return result.stderr

    pon.start()
    assert "another halvisor" in run_another()
    pon.halvisor.finish()
    with pon.store() as store:
        store.execute("PRAGMA user_version = 1000")
    assert "a newer halvisor" in run_another()


@pytest.mark.parametrize("pool, keys", [("VLANs", {"vlans": "11-12"}),
                                        ("ports", {"ports": "101-102"})])
def test_an_exhausted_pool(pon, pool, keys):
    pon.start(keep_seconds=0, **keys)
    first, second, third = pon.plug(101), pon.plug(102), pon.olt.plug()
    pon.halvisor.wait_for_log(
        f"{text(third.address)} cannot join: the pool of {pool} is exhausted")
    pon.olt.unplug(first)
    pon.wait_links({102: True})
    pon.wait_polls()
    assert not third.vlan and pon.halvisor.log().count("exhausted") == 1

    pon.start(keep_seconds=0, forget_seconds=0, **keys)
    wait_until(lambda: third.vlan == 11)
    pon.olt.plug(first)  # It still has the VLAN that it was given.
    wait_until(lambda: first.vlan == 4094)
    pon.wait_links({101: True, 102: True})
    assert second.vlan == 12


def test_the_allow_list(pon):
    first, second, third = (pon.olt.new_onu() for _ in range(3))
    second.address = bytes.fromhex("0a0200000001")
    third.address = bytes.fromhex("0a0300000001")
    for onu in third, first, second:
        pon.olt.plug(onu)
    pon.start(allow=["0a:01", text(second.address)])
    pon.wait_links({101: True, 102: True})
    assert not third.vlan
    assert f"{text(third.address)} is not on the list" in pon.halvisor.log()

    pon.start(allow="0a:02,0a:03").wait_links({102: True, 103: True})
    wait_until(lambda: first.vlan == 4094)
    pon.start().wait_links({101: True, 102: True, 103: True})
    wait_until(lambda: first.vlan == 11)


def test_keeps_a_vlan_that_it_finds_and_never_shares_one(pon):
    onus = [pon.olt.new_onu(vlan=vlan) for vlan in (0, 12, 12, 99, 11)]
    onus[4].address = bytes.fromhex("0a0200000001")
    for onu in onus:
        pon.olt.plug(onu)
    pon.start(allow="0a:01").wait_links(dict.fromkeys(range(101, 105), True))
    assert [onu.vlan for onu in onus] == [13, 12, 14, 15, 11]


def test_repairs_a_vlan(pon):
    first, second = pon.start().plug(101), pon.plug(102)
    first.unis[0].pvid = second.vlan
    second.unis[0].mode = TRANSPARENT
    wait_until(lambda: (first.vlan, second.vlan) == (11, 12))


def test_fixed_and_discovered_tails_together(pon):
    by_hand = pon.olt.new_onu(vlan=11)
    pinned, found = pon.olt.new_onu(), pon.olt.new_onu()
    tails = [{"port": 101, "vlan": 11}, {"port": 8, "vlan": 800},
             {"port": 7, "vlan": 700, "mac": text(pinned.address)}]
    pon.start(tails=tails, ports="2,101-110", keep_seconds=0)
    pon.wait_links({7: False, 8: True, 101: True})
    for onu in by_hand, pinned, found:
        pon.olt.plug(onu)
    pon.wait_links({7: True, 8: True, 101: True, 102: True})
    assert (by_hand.vlan, pinned.vlan, found.vlan) == (11, 700, 12)
    pon.flood()
    assert pon.send(found) == {by_hand, pinned, UPLINK}
    pon.olt.unplug(by_hand)
    pon.wait_links({7: True, 8: True, 101: False, 102: True})

    # The file comes first, and a tail loses only the number that it must.
    pon.start(tails=[{"port": 102, "vlan": 900}], allow=text(found.address))
    pon.wait_links({101: True, 102: True})
    assert pon.client.ports()[101].hw_addr == text(found.address)
    assert found.vlan == 12 and "loses port 102" in pon.halvisor.log()


def test_a_silent_head_end_takes_nobody_down(pon):
    pon.start(snmp=impatient(pon), keep_seconds=0, forget_seconds=0).flood()
    first, second = pon.plug(101), pon.plug(102)
    pon.olt.agent.silent = True
    pon.halvisor.wait_for_log("cannot read its head end")
    assert pon.links() == {101: True, 102: True}
    assert pon.send(first) == {second, UPLINK}
    wait_until(lambda: pon.counters(101).rx_packets == 1)

    pon.set_down(102, True)
    assert pon.send(first) == {UPLINK}
    pon.olt.agent.silent = False
    wait_until(lambda: not second.unis[0].enabled)


def test_a_tenant_waits_only_briefly_for_the_head_end(pon):
    patient = pon.olt.agent.config(timeout_seconds=60, retries=10)
    pon.start(snmp=patient).plug(101)
    pon.olt.agent.silent = True
    pon.set_down(101, True)
    assert pon.is_down(101) and pon.counters(101).port_no == 101

    # Nor does one that waits keep halvisor from stopping.
    client = pon.client
    client.send(client.parser.OFPPortStatsRequest(client, 0, 101))
    pon.halvisor.finish()


def test_who_shut_a_line(pon):
    uni = pon.start(keep_seconds=0).plug(101).unis[0]
    pon.set_down(101, True)
    wait_until(lambda: not uni.enabled)
    uni.enabled = True  # What the tenant has shut stays so.
    wait_until(lambda: not uni.enabled)

    pon.start(keep_seconds=0)
    wait_until(lambda: pon.is_down(101))
    pon.set_down(101, False)
    pon.wait_links({101: True})

    uni.enabled = False  # And so does what the operator has.
    wait_until(lambda: pon.is_down(101))
    pon.wait_polls()
    assert not uni.enabled


def test_slices_own_ports_of_the_pool(pon, connect):
    config, addresses = pon.config(), [Address.free(), Address.free()]
    config["slices"] = {ports: {"switches": [{
        "backend": "pon", "dpid": "0xa1", "listen": address.passive,
        "flowspace": [{"ports": ports}]}]}
        for ports, address in zip(("101,103", "102,104"), addresses)}
    pon.run(config).wait_up()
    odd, even = map(connect, addresses)
    for client in odd, even:
        client.apply(client.flow_mod({}, [client.output(client.ofp.OFPP_ALL)]))
    onus = [pon.olt.plug() for _ in range(4)]
    wait_until(lambda: all(onu.vlan for onu in onus))
    assert (list(odd.ports()), list(even.ports())) == ([101, 103], [102, 104])
    odd.stats(odd.parser.OFPPortStatsRequest(odd, 0, 101))
    assert pon.send(onus[0]) == {onus[2]} and pon.send(onus[3]) == {onus[1]}

    pon.client = even
    pon.set_down(104, True)
    wait_until(lambda: not onus[3].vlan)


def test_several_head_ends_on_one_switch(pon, cleanup, connect):
    """They share a store, a port for traps, and even an engine id."""
    config, olts, addresses = pon.config(), [], []
    config["slices"] = {}
    del config["backends"]["pon"]
    for trunk, make in (1, "bdcom"), (3, "vsol"):
        login = User("halvisor", "sha", f"password of {make}")
        olt = start_olt(cleanup, make, login, traps=True)
        olt.agent.reboot(b"\x80\0\0\0\5same", boots=10 - trunk)
        olts.append(olt)
        olt.agent.trap_target = olts[0].agent.trap_target
        addresses.append(Address.free())
        config["backends"][make] = gepon(olt.agent.config(), trunk, [],
                                         poll_seconds=3600)
        config["slices"][make] = {"switches": [{
            "backend": make, "dpid": "0xa1", "listen": addresses[-1].passive}]}
    halvisor = pon.run(config)
    halvisor.wait_for_log("the head end answers", 2)
    halvisor.wait_up()

    for trunk, olt, address in zip((1, 3), olts, addresses):
        first, second = olt.plug(), olt.plug()
        wait_until(lambda: (first.vlan, second.vlan) == (11, 12))
        client = connect(address)
        client.apply(client.flow_mod({}, [client.output(client.ofp.OFPP_ALL)]))
        assert pon.bridge.forward(trunk, push_tag(FRAME, 11)) == {
            trunk: [push_tag(FRAME, 12)]}
    with pon.store() as store:
        assert store.execute("SELECT count(*) FROM tail").fetchone() == (4,)


@pytest.mark.parametrize("sliced", [False, True])
def test_4000_tails(pon, sliced):
    onus = [pon.olt.plug() for _ in range(4000)]
    keys = {"ports": "1001-5000", "vlans": "2-4001", "poll_seconds": 3600,
            "flowspace": [{"ports": "1001-5000"}] if sliced else None}
    everyone = dict.fromkeys(range(1001, 5001), True)
    started = time.monotonic()
    pon.start(**keys).flood()

    # A controller that does not read is dropped for not answering echoes.
    wait_until(lambda: pon.client.barrier() or onus[-1].vlan, timeout=120)
    print(f"provisioned in {time.monotonic() - started:.1f} s")
    pon.wait_links(everyone)
    assert [onu.vlan for onu in onus] == list(range(2, 4002))
    assert pon.olt.agent.answered[Kind.SET] == 4000
    assert len(pon.bridge.ofctl.flows()) < (2 + sliced) * 4000 + 10

    pon.olt.agent.silent = True
    pon.start(keep_seconds=0, snmp=impatient(pon),
              **{**keys, "poll_seconds": 0.05}).flood()
    assert pon.links() == everyone
    for onu in onus[2:]:
        pon.olt.delete(onu)
    pon.olt.agent.silent = False
    wait_until(lambda: len(pon.bridge.ofctl.flows()) < 100)
    assert pon.links() == {1001: True, 1002: True}
    assert onus[1] in pon.send(onus[0])
