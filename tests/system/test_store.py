"""What a virtual switch holds outlasts the process: docs/state.md."""

import random
import resource
import sqlite3
import time
from contextlib import closing, suppress

import pytest

from rig import wire
from rig.address import Address
from rig.client import Refused
from rig.halvisor import program, whole_switch
from rig.ofctl import Ofctl
from rig.process import ROOT, attempt
from rig.wait import wait_until

FRAME = bytes.fromhex("020000000002 020000000001 88b5") + bytes(46)
FIXTURE = ROOT / "tests/unit/core/store/format-2.sql"


class Site:
    """One tenant on one device, with a halvisor that comes and goes."""

    def __init__(self, halvisor, folder):
        self._halvisor = halvisor
        self.folder = folder
        self.store = folder / "state/store.sqlite"
        self.address = Address.free()
        self.ofctl = Ofctl(self.address.active)

    def start(self, device, **slice_keys):
        self.device = device
        self.proxy = self._halvisor(
            whole_switch(device.backend(), self.address, **slice_keys),
            self.folder)
        self.proxy.wait_up()

    def crash_and_start(self, **slice_keys):
        self.proxy.crash()
        self.proxy.finish()
        self.start(self.device, **slice_keys)

    def sql(self, script):
        self.store.parent.mkdir(parents=True, exist_ok=True)
        with closing(sqlite3.connect(self.store)) as store:
            store.executescript(script)


@pytest.fixture
def site(halvisor, tmp_path):
    return Site(halvisor, tmp_path / "site")


def numbered(client, number, cookie=0, port=2, **keys):
    return client.flow_mod({"eth_dst": number.to_bytes(6, "big").hex(":")},
                           [client.output(port)], cookie=cookie, **keys)


def number_of(flow):
    return int(flow.match["eth_dst"].replace(":", ""), 16)


def role(client, kind, generation):
    return client.request(client.parser.OFPRoleRequest(client, kind,
                                                       generation))


def port_mod(client, number, config):
    return client.parser.OFPPortMod(
        client, number, client.ports()[number].hw_addr, config, config, 0)


def furnish(site, connect):
    """Some of all that a switch stores. The fixture was made with this."""
    ofctl = site.ofctl
    for meter in 1, 2:
        ofctl("add-meter", f"meter={meter},kbps,burst,stats,"
              "band=type=drop,rate=1000,burst_size=50")
    ofctl("add-group", "group_id=9,type=indirect,bucket=output:2")
    ofctl("add-group", "group_id=8,type=all")
    ofctl("add-group", "group_id=1,type=ff,bucket=watch_port:3,group:9,"
          "bucket=watch_group:9,push_vlan:0x8100,output:4")
    ofctl.add_flows(
        "cookie=0xfedcba9876543210,priority=5,in_port=1,send_flow_rem,"
        "idle_timeout=60000,actions=meter:1,group:1",
        "tcp6,ipv6_dst=2001:db8::/33,tp_dst=80,actions=dec_ttl,"
        "set_field:2001:db8::1->ipv6_src,write_actions(set_queue:1,output:3),"
        "write_metadata:0x10/0xf0,goto_table:2",
        "table=2,priority=0,actions=clear_actions",
        "table=1,mpls,actions=set_mpls_ttl:9,pop_mpls:0x0800,controller:99",
        "table=1,arp,actions=drop")
    Ofctl(site.address.active, "1.0").add_flows(
        "priority=0,ip,in_port=2,actions=mod_vlan_vid:5,mod_nw_tos:8,output:1")
    ofctl("del-flows", "arp")
    ofctl("del-groups", "group_id=8")
    ofctl("del-meter", "meter=2")

    old = connect(site.address, "1.2")
    old.apply(old.parser.OFPTableMod(old, 1, old.ofp.OFPTC_TABLE_MISS_DROP))
    client = connect(site.address)
    features = client.stats(
        client.parser.OFPTableFeaturesStatsRequest(client, 0, []))[:3]
    features[1].name = b"labels"
    client.stats(client.parser.OFPTableFeaturesStatsRequest(client, 0,
                                                            features))
    role(client, client.ofp.OFPCR_ROLE_MASTER, 77)
    client.apply(
        port_mod(client, 4, client.ofp.OFPPC_NO_FWD),
        client.parser.OFPSetConfig(client, client.ofp.OFPC_FRAG_DROP, 128))


def check_furniture(site, connect):
    assert site.ofctl.flows() == sorted([
        "cookie=0xfedcba9876543210, idle_timeout=60000, send_flow_rem "
        "priority=5,in_port=1 actions=meter:1,group:1",
        "tcp6,ipv6_dst=2001:db8::/33,tp_dst=80 actions=dec_ttl,"
        "set_field:2001:db8::1->ipv6_src,write_actions(set_queue:1,output:3),"
        "write_metadata:0x10/0xf0,goto_table:2",
        "table=2, priority=0 actions=clear_actions",
        "table=1, mpls actions=set_mpls_ttl(9),pop_mpls:0x0800,CONTROLLER:99",
        "reset_counts priority=0,ip,in_port=2 actions=push_vlan:0x8100,"
        "set_field:4101->vlan_vid,set_field:2->ip_dscp,output:1"])
    assert site.ofctl.groups() == [
        "group_id=1,type=ff,bucket=watch_port:3,actions=group:9,"
        "bucket=watch_group:9,actions=push_vlan:0x8100,output:4",
        "group_id=9,type=indirect,bucket=actions=output:2"]
    assert site.ofctl("dump-meters").split(":")[1].split() == [
        "meter=1", "kbps", "burst", "stats", "bands=", "type=drop", "rate=1000",
        "burst_size=50"]

    client = connect(site.address)
    assert role(client, client.ofp.OFPCR_ROLE_NOCHANGE, 0).generation_id == 77
    assert client.ports()[4].config == client.ofp.OFPPC_NO_FWD
    assert [table.name for table in client.stats(
        client.parser.OFPTableFeaturesStatsRequest(client, 0, []))] == [
        b"table0", b"labels", b"table2"]
    old = connect(site.address, "1.2")
    assert [table.config for table in old.stats(
        old.parser.OFPTableStatsRequest(old))] == [
        0, old.ofp.OFPTC_TABLE_MISS_DROP, 0]

    assert site.device.forward(1, FRAME) == {2: [FRAME]}
    assert site.device.ofctl("get-frags").strip() == "drop"
    assert "NO_FWD" in site.device.ofctl("dump-ports-desc", 4)


def test_all_that_a_switch_holds_survives_onto_a_blank_device(ovs, site,
                                                              connect):
    site.start(ovs.add_bridge())
    furnish(site, connect)
    check_furniture(site, connect)
    site.proxy.crash()
    site.start(ovs.add_bridge())
    check_furniture(site, connect)


def test_a_store_of_format_2_opens_whole(ovs, site, connect):
    site.sql(FIXTURE.read_text())
    site.start(ovs.add_bridge())
    check_furniture(site, connect)


def churn(client, dice, versions, count):
    """Flow-mods. For each rule, 'versions' gains what they make of it."""
    messages = []
    for _ in range(count):
        number = dice.randrange(dice.choice((20, 20, 20, 300)))
        if dice.random() < 0.3:
            versions.setdefault(number, [None]).append(None)
            messages.append(numbered(client, number,
                                     command=client.ofp.OFPFC_DELETE_STRICT))
        else:
            version = dice.getrandbits(64) >> 1, dice.randint(1, 4)
            versions.setdefault(number, [None]).append(version)
            messages.append(numbered(client, number, *version))
    return messages


def test_what_a_barrier_acknowledged_survives_a_kill(ovs, site, connect,
                                                     differential_seed):
    dice = random.Random(differential_seed)
    site.start(ovs.add_bridge())
    versions = {}
    for _ in range(3):
        client = connect(site.address)
        for _ in range(dice.randint(3, 6)):  # Enough for a compaction.
            client.apply(*churn(client, dice, versions, dice.randint(1, 900)))
        versions = {number: known[-1:] for number, known in versions.items()}
        if dice.random() < 0.7:
            client.send(*churn(client, dice, versions, 200),
                        client.parser.OFPBarrierRequest(client))
            time.sleep(dice.random() / 50)
        site.crash_and_start()

        found = {number_of(flow):
                 (flow.cookie, flow.instructions[0].actions[0].port)
                 for flow in connect(site.address).flows()}
        assert set(found) <= set(versions)
        for number, known in versions.items():
            assert found.get(number) in known
        versions = {number: [found.get(number)] for number in versions}
        assert {(int(line.split("dl_dst=")[1][:17].replace(":", ""), 16),
                 int(line[-1])) for line in site.device.ofctl.flows()} == {
            (number, port) for number, (_, port) in found.items()}


def test_what_the_device_refused_or_never_answered_does_not_come_back(
        fake_switch, site, connect):
    switch = fake_switch()
    site.start(switch)
    client = connect(site.address)
    client.apply(numbered(client, 1, 11), numbered(client, 2, 12))
    switch.refuse(lambda request: request.type == wire.FLOW_MOD
                  and bytes.fromhex("0000001000000003") in request.body,
                  client.ofp.OFPET_BAD_ACTION, client.ofp.OFPBAC_BAD_OUT_PORT)
    assert len(client.errors(
        numbered(client, 1, 21, port=3), numbered(client, 3, 23, port=3),
        numbered(client, 2, port=3, command=client.ofp.OFPFC_MODIFY))) == 3

    switch.script = lambda request: []
    client.send(numbered(client, 1, 31, port=4))
    wait_until(lambda: any(bytes.fromhex("0000001000000004") in request.body
                           for request in switch.messages(wire.FLOW_MOD)))
    other = connect(site.address)
    role(other, other.ofp.OFPCR_ROLE_MASTER, 1)
    other.barrier()
    site.proxy.crash()

    site.start(fake_switch())
    flows = connect(site.address).flows()
    assert sorted((flow.cookie, flow.instructions[0].actions[0].port)
                  for flow in flows) == [(11, 2), (12, 2)]


def test_refusals_during_compactions_lose_nothing(fake_switch, site, connect,
                                                  differential_seed):
    dice = random.Random(differential_seed)
    switch = fake_switch()
    site.start(switch)
    client = connect(site.address)
    client.apply(*(numbered(client, number) for number in range(600)))
    switch.refuse(lambda request: request.type == wire.FLOW_MOD
                  and bytes.fromhex("0000001000000003") in request.body,
                  client.ofp.OFPET_BAD_ACTION, client.ofp.OFPBAC_BAD_OUT_PORT)
    for _ in range(8):
        assert client.errors(*(
            numbered(client, number, dice.randrange(2), dice.randint(1, 3),
                     command=dice.choice((client.ofp.OFPFC_ADD,
                                          client.ofp.OFPFC_MODIFY_STRICT)))
            for number in dice.sample(range(600), 600)))
    before = site.ofctl.flows()
    site.proxy.crash()
    site.start(fake_switch())
    assert site.ofctl.flows() == before and len(before) == 600


def test_hard_timeouts_and_durations_go_on(ovs, site, connect):
    site.start(ovs.add_bridge())
    client = connect(site.address)
    client.apply(numbered(client, 1, hard_timeout=1),
                 numbered(client, 2, hard_timeout=1000))
    site.proxy.crash()
    time.sleep(1.01)
    site.start(site.device)
    [flow] = connect(site.address).flows()
    assert (number_of(flow), flow.hard_timeout) == (2, 1000)
    assert 1 <= flow.duration_sec < 500
    assert len(site.device.ofctl.flows()) == 1


@pytest.mark.parametrize("entries", (1, 2))
def test_a_rule_with_traffic_meanwhile_does_not_idle_out(ovs, site, connect,
                                                         entries):
    site.start(ovs.add_bridge())
    client = connect(site.address, "1.0")
    actions = [client.parser.OFPActionVlanVid(5)] * (entries - 1)
    client.apply(client.flow_mod({"in_port": 1}, [*actions, client.output(2)],
                                 idle_timeout=2,
                                 flags=client.ofp.OFPFF_SEND_FLOW_REM))
    site.proxy.crash()
    end = time.monotonic() + 2.1
    while (last_packet := time.monotonic()) < end:
        site.device.inject(1, FRAME)
        time.sleep(0.1)
    site.device.inject(1, FRAME)

    site.start(site.device)
    client = connect(site.address, "1.0")
    if client.flows():  # Unless the start took that long.
        removed = client.wait_event(wire.FLOW_REMOVED)
        assert removed.reason == client.ofp.OFPRR_IDLE_TIMEOUT
    assert time.monotonic() - last_packet > 1.9


@pytest.mark.parametrize("policy", ("flush", "drop"))
def test_controllers_get_time_to_come_back(ovs, site, connect, policy):
    def behaviour():
        return sorted(flow.split()[-2:] for flow in site.device.ofctl.flows())

    site.start(ovs.add_bridge(), when_away=policy)
    client = connect(site.address, "1.0")
    client.apply(client.flow_mod({"in_port": 1}, [client.output(2)]))
    before = behaviour()
    assert len(before) == 2 and "CONTROLLER" in str(before)

    site.crash_and_start(when_away=policy)
    time.sleep(1.2)  # Longer than a controller may be away otherwise.
    assert behaviour() == before

    connect(site.address, "1.0").close()
    wait_until(lambda: not site.device.ofctl.flows())


def test_the_newest_rules_go_if_the_limit_has_shrunk(ovs, site, connect):
    site.start(ovs.add_bridge())
    client = connect(site.address)
    client.apply(*(numbered(client, number) for number in (5, 3, 9, 1)))
    site.crash_and_start(limits={"rules": 2})
    site.proxy.finish()
    site.start(site.device)
    assert {*map(number_of, connect(site.address).flows())} == {5, 3}


def limit_files(site, size):
    resource.prlimit(site.proxy.pid, resource.RLIMIT_FSIZE,
                     (size, resource.RLIM_INFINITY))


def is_stored(client):
    with suppress(Refused):
        client.barrier()
        return True
    time.sleep(0.1)
    return False


def test_a_full_disk_fails_barriers_until_there_is_room(ovs, site, connect):
    site.start(ovs.add_bridge())
    client = connect(site.address)
    limit_files(site, 32768)  # Room for the log, which is a file too.
    with pytest.raises(Refused):
        client.apply(*(numbered(client, number) for number in range(1000)))
    site.proxy.wait_for_log("forwarding goes on")
    assert site.device.forward(1, bytes(6) + FRAME[6:]).keys() == {2}
    connect(site.address).barrier()  # This one has changed nothing.

    limit_files(site, resource.RLIM_INFINITY)
    wait_until(lambda: is_stored(client))
    site.proxy.wait_for_log("can be written again")
    site.crash_and_start()
    assert len(connect(site.address).flows()) == 1000


def test_more_than_the_queue_holds_is_caught_up_on(fake_switch, site, connect):
    site.start(fake_switch())
    client = connect(site.address)
    client.apply(numbered(client, 1))
    limit_files(site, 32768)

    # Some 6 MB in the store, as rules that differ only in their priority.
    large = client.encode(client.flow_mod({}, [client.output(2)] * 3000))
    for priority in range(250):
        client.send(large[:30] + priority.to_bytes(2, "big") + large[32:])
    with pytest.raises(Refused):
        client.apply(
            numbered(client, 1, command=client.ofp.OFPFC_DELETE_STRICT))

    limit_files(site, resource.RLIM_INFINITY)
    wait_until(lambda: is_stored(client))
    site.crash_and_start()
    assert "flow_count=250" in site.ofctl("dump-aggregate")


@pytest.mark.parametrize("damage, cause", [
    ("value = CAST(value || x'00' AS BLOB)", "checksum"),
    ("value = substr(value, 1, length(value) - 1), checksum = NULL",
     "cut short"),
    ("key = x'00', checksum = NULL", "missing"),
    ("value = x'010003666f6f', checksum = NULL", 'the field "foo"')])
def test_a_damaged_record_is_refused_and_left_alone(fake_switch, site, connect,
                                                    damage, cause):
    site.start(fake_switch())
    client = connect(site.address)
    client.apply(numbered(client, 1))
    site.proxy.finish()
    site.sql(f"UPDATE record SET {damage} WHERE shelf LIKE 'switch/%'")
    before = site.store.read_bytes()

    result = attempt(program(), "run", site.proxy.config_file)
    assert result.returncode == 1
    assert cause in result.stderr and str(site.store) in result.stderr
    assert site.store.read_bytes() == before
