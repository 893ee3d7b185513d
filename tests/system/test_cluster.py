"""Several nodes on a real etcd, with Open vSwitch below."""

import base64
import json
import random

import pytest

from optics import F1, F2, Optics, rule
from pon import gepon, start_olt
from rig import wire
from rig.address import LOOPBACK, Address
from rig.circuits import ADD
from rig.client import Client, Refused
from rig.etcd import Etcd, served_by, wait_serving
from rig.faults.cluster import Cluster, drain, kill_owner, pause_owner
from rig.faults.run import Run
from rig.halvisor import program, whole_switch
from rig.ofctl import Ofctl
from rig.process import ROOT, CommandError, attempt, run
from rig.wait import wait_until
from slices import configure, frame
from test_demo import env  # noqa: F401
from test_tls import Pki

# No test waits for one of these to end, and none may end by accident.
LONG_LEASE = 60
SHORT_LEASE = 4


@pytest.fixture
def start_etcd(tmp_path, cleanup):
    def start(*arguments, **keys):
        etcd = Etcd(tmp_path / "etcd", *arguments, **keys)
        cleanup.callback(etcd.stop)
        return etcd

    return start


@pytest.fixture
def etcd(start_etcd):
    return start_etcd()


@pytest.fixture
def node(halvisor, tmp_path):
    def start(etcd, config, name, lease=LONG_LEASE, **keys):
        process = halvisor(etcd.node_config(config, name, lease_seconds=lease,
                                            **keys), tmp_path / name)
        process.wait_for_log("cluster: joined")
        return process

    return start


class Tenant:
    """A controller that whichever node owns the switch dials."""

    def __init__(self, bridge, cleanup):
        self.bridge, self.cleanup = bridge, cleanup
        address = Address.free()
        self.listener = cleanup.enter_context(address.listen())
        self.config = {
            "backends": {"device": bridge.backend()},
            "slices": {"tenant": {"controllers": [address.active],
                                  "switches": [{"backend": "device"}]}}}

    def accept(self):
        client = Client.accept(self.listener)
        self.cleanup.callback(client.close)
        return client

    def exits(self):
        return list(self.bridge.forward(1, frame()))


def forward(client, port, **keys):
    return client.flow_mod({"in_port": 1}, [client.output(port)], **keys)


def log_keys(etcd):
    reply = etcd.ctl("get", "--prefix", "--keys-only", "/halvisor/default/log/")
    return [base64.b64decode(item["key"]) for item in reply.get("kvs", [])]


def owner_of(etcd, unit):
    reply = etcd.ctl("get", f"/halvisor/default/control/owners/{unit}")
    return base64.b64decode(reply.get("kvs", [{}])[0].get("value", ""))


def test_the_demo(env):  # noqa: F811
    output = run(ROOT / "tools/demo", "cluster", env=env, timeout=300)
    assert "checks held" in output and "FAIL" not in output


@pytest.mark.parametrize("below", ["1.0", "1.3"])
def test_a_paused_owner_changes_nothing_when_it_wakes(ovs, etcd, node, cleanup,
                                                      below):
    tenant = Tenant(ovs.add_bridge(below), cleanup)
    old = node(etcd, tenant.config, "old", SHORT_LEASE)
    stale = tenant.accept()
    stale.apply(forward(stale, 2))
    new = node(etcd, tenant.config, "new")
    assert old.manage("show", "owners")[0]["fenced"] == (below == "1.3")

    old.pause()
    client = tenant.accept()
    (unit,) = new.manage("show", "owners")
    assert unit["owner"] == "new" and unit["generation"] > 0
    assert len(client.flows()) == 1
    client.apply(forward(client, 3))
    xid = stale.send(forward(stale, 4), stale.parser.OFPBarrierRequest(stale))
    old.resume()
    with pytest.raises((EOFError, ConnectionError, Refused)):
        stale.reply(xid)
    wait_until(lambda: not served_by(old) and len(
        old.manage("show", "nodes")) == 2)
    assert served_by(new) == {"device"}
    assert tenant.exits() == [3]


def test_nodes_divide_the_devices_and_can_be_drained(ovs, etcd, node, cleanup):
    olt = start_olt(cleanup)
    bridges = {name: ovs.add_bridge() for name in ("s1", "s2", "s3", "device")}
    addresses = {name: Address.free() for name in ("s1", "s2")}
    config = {
        "backends": {name: each.backend() for name, each in bridges.items()},
        "slices": {"red": {"switches": [
            {"backend": name, "listen": address.passive}
            for name, address in addresses.items()]}}}
    for name, switch in ("pon1", "device"), ("pon2", "s3"):
        config["backends"][name] = {**gepon(olt.agent.config()),
                                    "switch": switch}
    everything = set(config["backends"])
    a = node(etcd, config, "a")
    wait_until(lambda: served_by(a) == everything)
    with pytest.raises(CommandError, match="no other node"):
        a.manage("cluster", "drain")
    for address in addresses.values():
        Ofctl(address.active).add_flows("in_port=1,actions=output:2")

    b = node(etcd, config, "b")
    wait_until(lambda: served_by(b))
    assert [set(unit["backends"]) for unit in b.manage("show", "owners")] == [
        {"device", "s3", "pon1", "pon2"}, {"s1"}, {"s2"}]
    assert served_by(a) == everything - served_by(b) != set()

    a.manage("cluster", "drain")
    assert served_by(a) == set()
    wait_until(lambda: served_by(b) == everything)
    for name, address in addresses.items():
        assert len(Ofctl(address.active).flows()) == 1
        assert list(bridges[name].forward(1, frame())) == [2]
    a.manage("cluster", "resume")
    wait_until(lambda: served_by(a))

    # Stopping gives the lease back, so this does not take LONG_LEASE.
    b.finish()
    wait_until(lambda: served_by(a) == everything)


def test_nodes_share_one_configuration(ovs, etcd, node):
    bridge = ovs.add_bridge()
    config, addresses = configure(bridge, red=[{"ports": "1,2"}],
                                  blue=[{"ports": "3"}])
    a = node(etcd, config, "a")
    wait_serving([a], "device")
    red = Ofctl(addresses["red"].active)
    red.add_flows("actions=FLOOD")
    b = node(etcd, {}, "b")
    b.wait_for_log("its backends and slices are in force")

    def in_force(process):
        return process.manage("show", "config")["config"].get("slices")

    assert in_force(b) == config["slices"]
    b.manage("flowspace", "add", "red", '{"ports": 4}')
    wait_until(lambda: sorted(bridge.forward(1, frame())) == [2, 4])
    assert a.manage("show", "changes") == b.manage("show", "changes") != []
    red.add_flows("in_port=2,actions=drop")

    del config["slices"]["blue"]
    a.write_config(etcd.node_config(config, "a", lease_seconds=LONG_LEASE))
    a.manage("reload")
    wait_until(lambda: list(in_force(b)) == ["red"])
    a.write_config(etcd.node_config(config, "c", lease_seconds=LONG_LEASE))
    with pytest.raises(CommandError, match="cluster: only a restart"):
        a.manage("reload")

    a.finish()
    wait_serving([b], "device")
    assert len(red.flows()) == 2
    assert log_keys(etcd)
    b.manage("config", "patch", '{"backends": null, "slices": null}')
    assert not log_keys(etcd)


def test_a_node_restarts_though_the_changes_do_not_fit_its_file(
        ovs, etcd, node):
    config, _ = configure(ovs.add_bridge(), red=[{"ports": "1,2"}])
    a = node(etcd, config, "a")
    wait_serving([a], "device")
    b = node(etcd, {}, "b")
    b.wait_for_log("its backends and slices are in force")
    b.manage("slice", "add", "green", json.dumps(
        {"switches": [{"backend": "device", "flowspace": [{"ports": 3}]}]}))
    b.finish()
    a.finish()
    b = node(etcd, {}, "b")
    wait_serving([b], "device")
    assert set(b.manage("show", "config")["config"]["slices"]) == {
        "red", "green"}

    # It has nothing that an empty etcd could take for the configuration.
    b.finish()
    etcd.ctl("del", "--prefix", "/halvisor/")
    b = node(etcd, {}, "b")
    b.wait_for_log("cannot take part")
    with pytest.raises(CommandError, match="discard-changes"):
        b.manage("config", "patch", '{"discover_links": true}')
    assert "kvs" not in etcd.ctl("get", "/halvisor/default/config")
    b.manage("reload", "--discard-changes")
    assert "kvs" in etcd.ctl("get", "/halvisor/default/config")


def test_a_renamed_device_waits_for_its_owner_to_let_go(ovs, etcd, node):
    backends = {"old": ovs.add_bridge("1.0").backend()}
    a = node(etcd, {"backends": backends}, "a")
    wait_serving([a], "old")
    b = node(etcd, {"backends": backends}, "b")
    wait_until(lambda: b.manage("show", "cluster")["config_revision"])
    a.pause()
    b.manage("config", "patch", json.dumps(
        {"backends": {"old": None, "new": backends["old"]}}))
    b.wait_for_log("waiting for node a")
    assert not served_by(b)
    a.resume()
    wait_serving([a, b], "new")


def test_a_roadm_is_handed_over_with_the_light_on(etcd, node, cleanup,
                                                  tmp_path):
    o = Optics(None, cleanup, tmp_path, traps=False, slices={
        "red": {"flowspace": [{"wavelengths": 193.1}]},
        "blue": {"flowspace": [{"wavelengths": 193.2}], "mode": "plain"}})
    o.halvisor = a = node(etcd, o.config, "a")
    a.wait_up("west")
    assert o.client().change(ADD, (1001, 1, F1)) is None
    o.ofctl("blue").add_flows(rule(1002, 1, F2))
    a.manage("circuit", "add", "west", 1003, 2, "193.3")
    circuits, state = set(o.circuits()), o.west.state()

    o.halvisor = b = node(etcd, o.config, "b")
    wait_until(lambda: len(a.manage("show", "nodes")) == 2)
    a.manage("cluster", "drain")
    b.wait_up("west")
    assert len(o.ofctl("blue").flows()) == 1
    assert set(o.circuits()) == circuits and o.west.state() == state

    # The heir knows what is its own to take down.
    b.manage("config", "patch", '{"slices": null}')
    b.manage("circuit", "delete", "west", 1003, 2, "193.3")
    wait_until(lambda: o.west.state() == {})


@pytest.mark.parametrize("heir_lags", [False, True])
def test_an_access_network_moves_between_nodes(ovs, etcd, node, heir_lags):
    bridges = {name: ovs.add_bridge() for name in ("s1", "s2")}
    address = Address.free()
    config = {
        "backends": {name: each.backend() for name, each in bridges.items()},
        "slices": {"isp": {"switches": [
            {"backend": "pon", "dpid": 9, "listen": address.passive}]}}}
    nodes = [node(etcd, config | {"slices": {}}, name) for name in "ab"]
    wait_until(lambda: all(map(served_by, nodes)))
    config["backends"]["pon"] = {
        "type": "gepon", "switch": "s1", "trunk": 1, "uplinks": [2],
        "tails": [{"port": 101, "vlan": 11}]}
    first = wait_serving(nodes, "s1")
    heir = next(each for each in nodes if each is not first)
    if heir_lags:  # It never sees the version that has "pon" on s1.
        heir.pause()
    first.manage("config", "patch", json.dumps(config))
    wait_serving([first], "pon")
    Ofctl(address.active).add_flows("in_port=101,actions=output:2")

    first.manage("config", "patch", '{"backends": {"pon": {"switch": "s2"}}}')
    if heir_lags:
        heir.resume()
    wait_until(lambda: bridges["s2"].forward(1, frame(11)) == {2: [frame()]})
    wait_until(lambda: not bridges["s1"].forward(1, frame(11)))
    wait_serving(nodes, "pon")
    assert len(Ofctl(address.active).flows()) == 1


def test_losing_the_quorum_stops_no_forwarding(ovs, start_etcd, node, cleanup):
    etcd = start_etcd(members=3)
    tenant = Tenant(ovs.add_bridge(), cleanup)
    old = ovs.add_bridge("1.0")
    old_address = Address.free()
    tenant.config["backends"]["old"] = old.backend()
    tenant.config["slices"]["other"] = {"switches": [
        {"backend": "old", "listen": old_address.passive}]}
    a = node(etcd, tenant.config, "a", SHORT_LEASE)
    client = tenant.accept()
    client.apply(forward(client, 2))
    wait_serving([a], "old")
    Ofctl(old_address.active).add_flows("in_port=1,actions=output:3")

    etcd.members[0].kill()
    etcd.members[1].kill()
    a.wait_for_log("lease has lapsed")
    wait_until(lambda: served_by(a) == {"device"})
    assert tenant.exits() == [2] and list(old.forward(1, frame())) == [3]
    with pytest.raises(CommandError, match="etcd at"):
        a.manage("slice", "disable", "other")

    # Rules still reach the switch, but none is said to be safe.
    with pytest.raises(Refused):
        client.apply(forward(client, 4), client.flow_mod(
            {"in_port": 3}, [client.output(client.ofp.OFPP_CONTROLLER)]))
    assert tenant.exits() == [4]
    tenant.bridge.inject(3, frame())
    client.wait_event(wire.PACKET_IN)

    etcd.restart(0)
    wait_serving([a], "old")
    assert len(Ofctl(old_address.active).flows()) == 1


def test_a_large_table_under_churn_stays_small_in_etcd(ovs, etcd, node,
                                                       connect):
    bridge, address = ovs.add_bridge(), Address.free()
    config = whole_switch(bridge.backend(), address)
    a = node(etcd, config, "a")
    wait_serving([a], "device")
    switch = Ofctl(address.active)
    client = connect(address)

    def rules(round):
        padding = [
            client.parser.OFPActionSetField(eth_src=f"02:00:00:00:00:{n}")
            for n in range(10, 40)]
        first = client.encode(client.flow_mod(
            {"metadata": 0xfeedface}, padding, cookie=round))
        return [first.replace(bytes.fromhex("feedface"), n.to_bytes(4, "big"))
                for n in range(1000)]

    for round in range(30):
        client.apply(*rules(round))
        if int(log_keys(etcd)[0][-16:], 16):
            break
    flows = switch.flows()
    first = int(log_keys(etcd)[0][-16:], 16)
    assert first > 0, "no snapshot has replaced the first"

    b = node(etcd, config, "b")
    a.finish()
    wait_serving([b], "device")
    assert switch.flows() == flows


def test_one_machine_becomes_the_first_node(ovs, etcd, node, halvisor,
                                            tmp_path):
    bridge = ovs.add_bridge()
    config, addresses = configure(bridge, red=[{"ports": "1,2"}])
    alone = halvisor(config, tmp_path / "a")
    alone.wait_up()
    alone.manage("flowspace", "add", "red", '{"ports": 3}')
    red = Ofctl(addresses["red"].active)
    red.add_flows("actions=FLOOD")
    alone.finish()

    a = node(etcd, config, "a")
    wait_serving([a], "device")
    b = node(etcd, config, "b")
    wait_until(lambda: len(a.manage("show", "nodes")) == 2)
    a.manage("cluster", "drain")
    wait_serving([b], "device")
    assert len(red.flows()) == 1
    assert sorted(bridge.forward(1, frame())) == [2, 3]


def test_a_switch_that_the_file_does_not_name(ovs, etcd, node, cleanup):
    tenant = Tenant(ovs.add_bridge(dpid=0x77), cleanup)
    del tenant.config["backends"]
    tenant.config["slices"]["tenant"]["switches"] = [{"backend": "*"}]
    nodes = []
    for name in "ab":
        address = Address.free()
        nodes.append(node(etcd, {**tenant.config, "listen": address.passive},
                          name))
        tenant.bridge.dial(address)
    client = tenant.accept()
    client.apply(forward(client, 2))
    wait_serving(nodes, "0x77").finish()
    assert len(tenant.accept().flows()) == 1


def test_an_owner_that_loses_its_switch_is_relieved(ovs, etcd, node, cleanup):
    tenant = Tenant(ovs.add_bridge(), cleanup)
    del tenant.config["backends"]["device"]["connect"]
    doors = {name: Address.free() for name in "ab"}
    a = node(etcd, {**tenant.config, "listen": doors["a"].passive}, "a")
    tenant.bridge.dial(doors["a"])
    client = tenant.accept()
    client.apply(forward(client, 2))
    b = node(etcd, {**tenant.config, "listen": doors["b"].passive}, "b")

    ovs.vsctl("del-controller", tenant.bridge.name)
    wait_until(lambda: owner_of(etcd, "device") == b"a\tcut off")

    # Until it has heard, it might write to a device that does not fence it.
    a.pause()
    tenant.bridge.dial(doors["b"])
    wait_until(lambda: owner_of(etcd, "device") != b"a\tcut off")
    assert owner_of(etcd, "device") == b"a\trelieved" and not served_by(b)
    a.resume()
    wait_serving([b], "device")
    assert len(tenant.accept().flows()) == 1
    assert tenant.exits() == [2]
    wait_until(lambda: not served_by(a))


def test_a_second_node_of_one_name_waits(etcd, node, halvisor):
    first = node(etcd, {}, "a")
    second = halvisor(etcd.node_config({}, "a", lease_seconds=SHORT_LEASE))
    second.wait_for_log("there is a node named a already")
    assert "no lease" in second.manage("show", "status")["problems"][0]
    first.finish()
    second.wait_for_log("cluster: joined")


def test_a_newer_format_or_a_damaged_log_is_left_alone(ovs, etcd, node):
    bridge = ovs.add_bridge()
    bridge.ofctl.add_flows("in_port=1,actions=output:2")
    config = whole_switch(bridge.backend(), Address.free())
    etcd.ctl("put", "/halvisor/default/log/device\t" + 16 * "0", "\x07rubbish")
    a = node(etcd, config, "a")
    a.wait_for_log("what etcd has of it is damaged")
    etcd.ctl("put", "/halvisor/default/control/config", "2")
    a.wait_for_log("a newer halvisor")
    assert len(log_keys(etcd)) == 1
    assert list(bridge.forward(1, frame())) == [2]


def test_tls(start_etcd, node, halvisor, tmp_path):
    pki = Pki(tmp_path)
    run("openssl", "req", "-x509", "-days", 2, "-subj", "/CN=etcd", "-newkey",
        "ec", "-pkeyopt", "ec_paramgen_curve:P-256", "-noenc", "-keyout",
        pki.key("etcd"), "-out", pki.certificate("etcd"), "-CA",
        pki.certificate("ca"), "-CAkey", pki.key("ca"), "-addext",
        f"subjectAltName=IP:{LOOPBACK}")
    etcd = start_etcd(tls=[pki.key("etcd"), pki.certificate("etcd"),
                           pki.certificate("ca")])
    node(etcd, {}, "good", tls=pki.section())
    for name, tls in (("doubter", pki.section(authority="other-ca")),
                      ("stranger", pki.section("stranger"))):
        process = halvisor(etcd.node_config({}, name, tls=tls))
        process.wait_for_log("cluster: etcd at https")
        assert "joined" not in process.log()


@pytest.mark.parametrize("keys, reason", [
    ({}, '"etcd" is missing'),
    ({"etcd": []}, "1 to 9 members"),
    ({"etcd": "etcd1:2379"}, "write http://HOST:PORT"),
    ({"etcd": ["http://a:2379/v3"]}, r"cluster.etcd[0]"),
    ({"etcd": "http://a:99999"}, "cluster.etcd"),
    ({"etcd": "http://a", "tls": {"authority": "ca"}}, "write https://"),
    ({"etcd": "https://a", "tls": {"key": "k"}}, '"certificate" is missing'),
    ({"etcd": "http://a", "lease_seconds": 1}, "cluster.lease_seconds"),
    ({"etcd": "http://a", "name": "a/b"}, "may not have a '/'")])
def test_check_names_the_fault(tmp_path, keys, reason):
    (tmp_path / "c.json").write_text(json.dumps({"cluster": keys}))
    result = attempt(program(), "check", tmp_path / "c.json")
    assert result.returncode == 1 and reason in result.stderr


def test_faults(ovs, tmp_path, cleanup):
    rng = random.Random(0)
    site = Cluster(ovs, tmp_path, rng, cleanup, SHORT_LEASE)
    assert Run(site, rng, cleanup).run([kill_owner, pause_owner, drain],
                                       3).n_acknowledged
