"""Reloading the file, and changing the configuration by verbs."""

import copy
import json
import random
import signal
import socket

import pytest

from rig import wire
from rig.address import Address
from rig.client import Client, Refused
from rig.halvisor import program, whole_switch
from rig.ofctl import Ofctl
from rig.process import ROOT, CommandError, attempt, run
from rig.wait import wait_until
from slices import configure, frame, holds
from test_demo import env  # noqa: F401
from test_tls import Pki

BOTH = pytest.mark.parametrize("below", ["1.0", "1.3"])

RED = [{"ports": "1"}, {"ports": "2,3", "vlan": "100-103"}]
BLUE = [{"ports": "4"}, {"ports": "2,3", "vlan": "200"}]


class Site:
    """Red and blue on one bridge, each with a controller that floods."""

    def __init__(self, bridge, halvisor, connect):
        self.bridge = bridge
        self.config, self.addresses = configure(bridge, red=copy.deepcopy(RED),
                                                blue=copy.deepcopy(BLUE))
        self.process = halvisor(self.config)
        self.process.wait_up()
        self.red, self.blue = map(connect, self.addresses.values())
        for client in self.red, self.blue:
            client.apply(flood(client))

    def switch(self, name):
        return self.config["slices"][name]["switches"][0]

    def reload(self, *options):
        self.process.write_config(self.config)
        return summary(self.process.manage("reload", *options))

    def exits(self, port, *vlans):
        """Where a frame goes, once all earlier changes are on the device."""
        self.blue.barrier()
        return sorted(self.bridge.forward(port, frame(*vlans)))

    def new_slice(self, name, *flowspace):
        self.addresses[name] = Address.free()
        return {"switches": [{"backend": "device", "flowspace": flowspace,
                              "listen": self.addresses[name].passive}]}


@pytest.fixture
def site(ovs, halvisor, connect):
    return lambda below="1.3": Site(ovs.add_bridge(below, ports=6), halvisor,
                                    connect)


def flood(client):
    return client.flow_mod({}, [client.output(client.ofp.OFPP_FLOOD)],
                           priority=1)


def summary(report):
    return [f"{row['action']} {row['kind']} {row['name']}" for row in report]


def hangs_up(client):
    with pytest.raises((EOFError, ConnectionError)):
        while True:
            client.receive_raw()
    return True


def entries(bridge):
    """With their cookies, which are new each time that one is written."""
    return set(bridge.ofctl.flows())


@BOTH
def test_others_come_and_go_without_touching_a_tenant(site, connect, below):
    site = site(below)
    site.red.barrier()
    before = entries(site.bridge)

    # More than the first shares' bits of metadata can number.
    names = [f"guest{i}" for i in range(12)]
    for vlan, name in enumerate(names, 300):
        site.config["slices"][name] = site.new_slice(
            name, {"ports": "2,3", "vlan": vlan})
        assert site.reload() == [f"add slice {name}"]
    guest = connect(site.addresses[names[-1]])
    guest.apply(guest.flow_mod({}, [guest.output(guest.ofp.OFPP_FLOOD),
                                    guest.output(guest.ofp.OFPP_CONTROLLER)]))
    assert site.exits(2, 311) == [3]
    assert guest.wait_event(wire.PACKET_IN).data == frame(311)
    assert site.exits(2, 100) == [1, 3]
    assert before <= entries(site.bridge)

    for name in names:
        del site.config["slices"][name]
    assert site.reload() == [f"remove slice {name}" for name in names]
    assert hangs_up(guest)
    assert site.exits(2, 311) == []
    assert entries(site.bridge) == before
    assert len(site.red.flows()) == 1 and not site.red.events


@BOTH
def test_a_shrunk_slice_loses_what_is_not_its_own_and_is_told(site, below):
    site = site(below)
    red = site.red
    told = red.ofp.OFPFF_SEND_FLOW_REM
    red.apply(red.flow_mod({"in_port": 3}, [red.output(1)], cookie=1,
                           flags=told),
              red.flow_mod({"in_port": 1, "vlan_vid": 0x1064},
                           [red.output(3)], cookie=2, flags=told),
              red.flow_mod({"in_port": 2, "vlan_vid": 0x1067},
                           [red.output(1)], cookie=3, flags=told),
              red.flow_mod({"in_port": 2, "vlan_vid": 0x1064},
                           [red.output(1)], cookie=4, flags=told))
    assert site.exits(2, 100) == [1]

    site.switch("red")["flowspace"][1] = {"ports": "2", "vlan": "100-101"}
    site.switch("blue")["flowspace"].append({"ports": "2,3", "vlan": "103"})
    assert site.reload() == ["change slice red", "change slice blue"]
    assert {red.wait_event(wire.FLOW_REMOVED).cookie
            for _ in range(3)} == {1, 2, 3}
    status = red.wait_event(wire.PORT_STATUS)
    assert (status.reason, status.desc.port_no) == (red.ofp.OFPPR_DELETE, 3)
    assert site.exits(2, 103) == [3, 4]
    assert site.exits(2, 101) == [1]
    assert site.exits(3, 100) == []
    wait_until(lambda: {flow.cookie: flow.packet_count
                        for flow in red.flows()} == {0: 1, 4: 1})


def test_a_bad_file_changes_nothing(site, cleanup):
    site = site()
    good = copy.deepcopy(site.config)
    before = entries(site.bridge)
    taken = Address.free()
    cleanup.enter_context(taken.listen())

    def refuse(reason):
        site.switch("red")["flowspace"].pop()
        with pytest.raises(CommandError, match=reason):
            site.reload()
        site.config = copy.deepcopy(good)

    site.switch("blue")["flowspace"].append({"ports": "1"})
    refuse("slice blue overlaps slice red")
    site.switch("blue")["listen"] = taken.passive
    refuse("Address already in use")
    site.config["slices"]["blue"]["limit"] = {}
    refuse('slices.blue.*did you mean "limits"')
    site.config["state_dir"] = "elsewhere"
    site.process.config_file.write_text(json.dumps(site.config))
    site.process.signal(signal.SIGHUP)
    site.process.wait_for_log("only a restart can change it")
    site.process.config_file.write_text('{"state_dir": "state",\n"slices": [')
    site.process.signal(signal.SIGHUP)
    site.process.wait_for_log("halvisor.json:2")

    assert site.exits(2, 100) == [1, 3]
    assert entries(site.bridge) == before and not site.red.events


def test_what_the_device_cannot_match_is_refused_first(site):
    site = site()
    site.config["slices"]["odd"] = site.new_slice(
        "odd", {"ports": "5", "ipv6_exthdr": "1"})
    with pytest.raises(CommandError, match="slices.odd.*cannot match"):
        site.reload("--dry-run")


def test_a_backend_that_will_not_open_is_rolled_back(site, cleanup):
    site = site()
    taken = cleanup.enter_context(socket.socket(type=socket.SOCK_DGRAM))
    taken.bind(("127.0.0.1", 0))
    port = taken.getsockname()[1]
    del site.config["slices"]["red"]
    site.config["backends"]["pon"] = {
        "type": "gepon", "switch": "device", "trunk": 5, "uplinks": [6],
        "olt": {"snmp": {"host": "127.0.0.1", "port": port, "community": "x",
                         "traps": {"port": port}},
                "ports": "100-110", "vlans": "10-20"}}
    with pytest.raises(CommandError, match="backends.pon"):
        site.reload()
    assert site.exits(2, 100) == [1, 3]
    assert len(Ofctl(site.addresses["red"].active).flows()) == 1


def test_dry_run_says_what_would_change(site):
    site = site()
    del site.config["slices"]["red"]
    site.config["slices"]["blue"]["when_away"] = "drop"
    site.config["discover_links"] = True
    site.process.write_config(site.config)
    text = site.process.manage_text("reload", "--dry-run")
    assert "its rules stay as they are" in text and "its rules deleted" in text
    assert site.reload("--dry-run") == [
        "add setting discover_links", "change slice blue", "remove slice red"]
    assert site.exits(2, 100) == [1, 3]

    site.process.signal(signal.SIGHUP)
    assert hangs_up(site.red)
    assert site.exits(2, 100) == []
    assert site.exits(2, 200) == [3, 4]
    assert site.reload() == []


def test_a_removed_slice_leaves_no_rules_to_its_namesake(site):
    site = site()
    red = site.config["slices"].pop("red")
    site.reload()
    site.config["slices"]["red"] = red
    site.reload()
    assert Ofctl(site.addresses["red"].active).flows() == []


def test_listeners_and_controllers_move(site, connect, cleanup):
    site = site()
    red, blue = site.switch("red"), site.switch("blue")
    red["listen"], blue["listen"] = blue["listen"], red["listen"]
    address = Address.free()
    listener = cleanup.enter_context(address.listen())
    site.config["slices"]["red"]["controllers"] = [address.active]
    site.reload()
    assert hangs_up(site.red) and hangs_up(site.blue)
    assert connect(site.addresses["blue"]).features().datapath_id == 0xa1
    dialled = Client.accept(listener)
    cleanup.callback(dialled.close)
    assert len(dialled.flows()) == 1

    site.config["slices"]["red"]["versions"] = ["1.0"]
    site.reload()
    assert hangs_up(dialled)


def test_new_certificates_are_used(ovs, halvisor, tmp_path):
    pki, address = Pki(tmp_path), Address.free()
    config = whole_switch(ovs.add_bridge().backend(), address)
    process = halvisor(config)
    process.wait_up()
    config["slices"]["tenant"]["switches"][0]["listen"] = \
        address.passive.replace("ptcp", "pssl")

    def is_let_in():
        process.write_config(config)
        process.manage("reload")
        return not attempt("ovs-ofctl", *pki.options("tenant"), "probe",
                           address.active.replace("tcp", "ssl")).returncode

    config["tls"] = pki.section(authority="other-ca")
    assert not is_let_in()
    config["tls"] = pki.section()
    assert is_let_in()


@BOTH
def test_a_lone_tenant_keeps_its_rules_when_a_second_comes(
        ovs, halvisor, connect, below):
    bridge, address = ovs.add_bridge(below), Address.free()
    config = whole_switch(bridge.backend(), address)
    process = halvisor(config)
    process.wait_up()
    client = connect(address)
    client.apply(flood(client))

    def exits():
        process.write_config(config)
        process.manage("reload")
        client.barrier()
        return sorted(set(bridge.forward(1, frame())) & {2, 3, 4})

    alone = copy.deepcopy(config)
    config["slices"]["tenant"]["switches"][0]["flowspace"] = [{"ports": "1-3"}]
    config["slices"]["second"] = {"switches": [
        {"backend": "device", "flowspace": [{"ports": 4}]}]}
    assert exits() == [2, 3]
    config = alone
    assert exits() == [2, 3, 4]


def test_a_changed_backend_keeps_its_tenants_rules(site, connect):
    site = site()
    pon = {"type": "gepon", "switch": "device", "trunk": 5, "uplinks": [6],
           "tails": [{"port": 101, "vlan": 11}]}
    address = Address.free()
    site.config["backends"]["pon"] = pon
    site.config["slices"]["isp"] = {"switches": [
        {"backend": "pon", "dpid": 9, "listen": address.passive}]}
    assert site.reload() == ["add backend pon", "add slice isp"]
    isp = connect(address)
    isp.apply(flood(isp))

    pon["tails"].append({"port": 102, "vlan": 12})
    assert site.reload() == ["change backend pon"]
    assert isp.wait_event(wire.PORT_STATUS).desc.port_no == 102
    isp.barrier()
    assert sorted(site.bridge.forward(6, frame())[5]) == [frame(11), frame(12)]

    site.config["backends"]["device"]["versions"] = ["1.3"]
    assert site.reload() == ["change backend device"]
    site.process.wait_up(count=2)
    site.blue = connect(site.addresses["blue"])
    assert site.exits(2, 100) == [1, 3]
    assert site.exits(5, 12) == [5, 6]


def test_strangers_follow_the_file(ovs, halvisor, cleanup):
    switches, controller = Address.free(), Address.free()
    listener = cleanup.enter_context(controller.listen())
    config = {"slices": {"all": {"controllers": [controller.active],
                                 "switches": [{"backend": "*"}]}},
              "listen": [Address.free().passive]}
    process = halvisor(config)
    config["listen"] = [switches.passive]
    process.write_config(config)
    process.manage("reload")
    bridge = ovs.add_bridge(dpid=0x77)
    bridge.dial(switches)
    client = Client.accept(listener)
    cleanup.callback(client.close)
    client.apply(flood(client))

    config["slices"]["all"]["switches"][0]["flowspace"] = [{"ports": "1,2"}]
    process.write_config(config)
    process.manage("reload")
    client.barrier()
    assert list(bridge.forward(1, frame())) == [2]

    process.write_config({"listen": config["listen"]})
    process.manage("reload")
    assert hangs_up(client)


@BOTH
def test_random_reloads_forward_as_the_file_says(site, connect, below,
                                                 differential_seed):
    site = site(below)
    rng = random.Random(differential_seed)
    clients = {"red": site.red, "blue": site.blue}
    vlans = ["10", "11", "12"]
    slices = site.config["slices"]
    for name in "green", "grey":
        slices[name] = site.new_slice(name)
    everyone = dict(slices)

    for _ in range(8):
        spaces = {name: [] for name in rng.sample(sorted(everyone), 3)}
        for port in "1234":
            parts = [{}] if rng.random() < 0.4 else [{"vlan": vlan}
                                                     for vlan in vlans]
            for part in parts:
                spaces[rng.choice(sorted(spaces))].append(
                    {"ports": port, **part})
        slices.clear()
        for name, space in spaces.items():
            if space:
                slices[name] = everyone[name]
                site.switch(name)["flowspace"] = space
        site.reload()
        clients = {name: clients.get(name) for name in slices}
        for name in slices:
            if not clients[name]:
                clients[name] = connect(site.addresses[name])
                clients[name].apply(flood(clients[name]))
            clients[name].barrier()

        for port in range(1, 5):
            for data in (frame(int(vlan)) for vlan in vlans):
                def ports(space):
                    return {p for p in range(1, 5)
                            if any(holds(e, p, data, 1) for e in space)}

                own, = (ports(s) for s in spaces.values() if port in ports(s))
                assert set(site.bridge.forward(port, data)) == own - {port}


def test_a_ping_flood_loses_nothing(env):  # noqa: F811
    output = run(ROOT / "tools/demo", "reload", env=env, timeout=900)
    assert "checks held" in output and "FAIL" not in output


# Verbs.

def changes(process):
    return {row["key"]: (row["file"], row["in_force"])
            for row in process.manage("show", "changes")}


def restart(site, halvisor, connect):
    site.process.crash()
    site.process = halvisor(site.config, site.process.config_file.parent)
    site.process.wait_up()
    site.blue = connect(site.addresses["blue"])


def test_slices_and_flowspace_by_verbs_outlast_a_restart(site, halvisor,
                                                         connect):
    site = site()
    manage = site.process.manage
    green = site.new_slice("green", {"ports": "5"})
    manage("slice", "add", "green", json.dumps(green))
    manage("flowspace", "add", "green", '{"ports": "2", "vlan": 7}')
    manage("flowspace", "add", "green", '{"ports": 6}', "--switch", "device")
    manage("flowspace", "change", "green", 1, '{"ports": "3", "vlan": 7}')
    manage("flowspace", "remove", "green", 0)
    manage("slice", "change", "blue", '{"limits": {"rules": 1}}')
    manage("slice", "remove", "red")
    assert [row["entry"] for row in manage("show", "flowspace", "green")] == [
        {"ports": "3", "vlan": 7}, {"ports": 6}]
    Ofctl(site.addresses["green"].active).add_flows("actions=FLOOD")

    restart(site, halvisor, connect)
    assert "differs from" in site.process.log()
    assert site.exits(3, 7) == [6] and site.exits(2, 100) == []
    with pytest.raises(Refused):
        site.blue.apply(site.blue.flow_mod({"in_port": 4}))
    assert set(changes(site.process)) == {"slices.green", "slices.red",
                                          "slices.blue.limits"}

    site.process.manage("config", "revert", "slices.blue")
    site.blue.apply(site.blue.flow_mod({"in_port": 4}))
    assert site.reload("--discard-changes") == ["add slice red",
                                                "remove slice green"]
    assert changes(site.process) == {}


@pytest.mark.parametrize("words, reason", [
    (["slice", "add", "red", "{}"], "already"),
    (["slice", "add", "x", "[]"], "must be a JSON object"),
    (["slice", "remove", "pink"], 'no slice "pink"'),
    (["slice", "change", "red", '{"rank": -1}'], "slices.red.rank"),
    (["flowspace", "add", "red", '{"ports": 4}'], "overlaps"),
    (["flowspace", "remove", "red", 2], "there are 2"),
    (["flowspace", "remove", "red", 0, "--switch", "0xa2"], "no such switch"),
    (["port", "disable", "nowhere", 1], "no backend"),
    (["config", "revert", "slices"], "no change at slices"),
    (["config", "patch", "{}", "--revision", 1], "has changed since")])
def test_verbs_refuse_with_a_reason(fake_switch, halvisor, words, reason):
    process = halvisor(configure(fake_switch(), red=RED, blue=BLUE)[0])
    with pytest.raises(CommandError, match=reason):
        process.manage(*words)
    assert changes(process) == {}


def test_a_change_overrides_the_file_until_the_file_agrees(site):
    site = site()
    site.process.manage("slice", "change", "red", '{"when_away": "drop"}')
    site.config["slices"]["red"]["when_away"] = "flush"
    assert site.reload() == ["ignore key slices.red.when_away"]
    assert changes(site.process) == {"slices.red.when_away": ("flush", "drop")}
    site.config["slices"]["red"]["when_away"] = "drop"
    assert site.reload() == []
    assert changes(site.process) == {}

    site.process.manage("slice", "disable", "red")
    del site.config["slices"]["red"]
    assert site.reload() == ["remove slice red"]
    assert changes(site.process) == {}


def test_changes_that_no_longer_fit_the_file_stop_a_start(site):
    site = site()
    site.process.manage("flowspace", "add", "red", '{"ports": 5}')
    site.process.finish()
    site.switch("blue")["flowspace"].append({"ports": 5})
    site.process.write_config(site.config)
    result = attempt(program(), "run", site.process.config_file)
    assert "forget-changes" in result.stderr and "overlaps" in result.stderr
    run(program(), "forget-changes", site.process.config_file)
    again = type(site.process)(site.config, site.process.config_file.parent)
    again.finish()


def test_a_disabled_slice_gets_its_rules_back(site, connect):
    site = site()
    site.process.manage("slice", "disable", "red")
    assert hangs_up(site.red)
    assert site.exits(2, 100) == []
    site.process.manage("slice", "enable", "red")
    assert site.exits(2, 100) == [1, 3]
    assert len(connect(site.addresses["red"]).flows()) == 1
    assert changes(site.process) == {}


def test_a_disabled_port_stays_down(site, halvisor, connect):
    site = site()
    blue = site.blue

    def is_down():
        return "PORT_DOWN" in site.bridge.ofctl("dump-ports-desc", 4)

    def seems_down():
        return site.blue.ports()[4].config & blue.ofp.OFPPC_PORT_DOWN

    site.process.manage("disable_port", "0xa2", 4)
    wait_until(lambda: is_down() and seems_down())
    with pytest.raises(Refused):
        blue.apply(blue.parser.OFPPortMod(blue, 4, blue.ports()[4].hw_addr, 0,
                                          blue.ofp.OFPPC_PORT_DOWN, 0))
    site.bridge.ofctl("mod-port", 4, "up")
    wait_until(is_down)

    restart(site, halvisor, connect)
    assert is_down() and seems_down()
    site.process.manage("port", "enable", "device", 4)
    wait_until(lambda: not is_down() and not seems_down())
    assert changes(site.process) == {}


def test_secrets_are_not_shown(fake_switch, halvisor):
    process = halvisor({"backends": {"device": fake_switch().backend()}})
    pon = {"type": "gepon", "switch": "device", "trunk": 1,
           "olt": {"snmp": {"host": "127.0.0.1", "port": Address.free().port,
                            "community": "hunter2"},
                   "ports": "100-110", "vlans": "10-20"}}
    process.manage("config", "patch", json.dumps({"backends": {"pon": pon}}))
    for what in "config", "changes":
        text = process.manage_text("--json", "show", what)
        assert "***" in text and "hunter2" not in text
