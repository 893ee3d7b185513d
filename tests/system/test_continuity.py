"""Where reloads, restarts, layers and a device's refusals meet."""

import json
import random
import re
import resource
import threading
from contextlib import contextmanager

import pytest

from labels import Label, Packet, labelled
from rig.address import Address
from rig.agent import Agent, AgentSwitch
from rig.client import Client
from rig.halvisor import whole_switch
from rig.ofctl import Ofctl
from rig.process import CommandError
from rig.wait import wait_until
from slices import configure, frame
from test_agent import network  # noqa: F401
from test_mpls_fib import document, ftn, hop, ilm, pop, push, swap


class Site:
    """A configuration, and a halvisor that follows it or is killed."""

    def __init__(self, halvisor, folder, config):
        self._halvisor, self.folder, self.config = halvisor, folder, config
        self.start()

    def start(self):
        self.proxy = self._halvisor(self.config, self.folder)
        self.proxy.wait_up()

    def switch(self, name):
        return self.config["slices"][name]["switches"][0]

    def reload(self, *options):
        self.proxy.write_config(self.config)
        self.proxy.manage("reload", *options)

    def restart(self):
        self.proxy.crash()
        self.proxy.finish()
        self.start()


@pytest.fixture
def site(halvisor, tmp_path):
    return lambda config: Site(halvisor, tmp_path / "site", config)


def port_config(bridge, port):
    found = re.search(rf"^ {port}\(.*\n *config:(.*)",
                      bridge.ofctl("dump-ports-desc"), re.MULTILINE)
    return set(found[1].split()) - {"0"}


@contextmanager
def out_of_reach(site, bridge):
    """The bridge keeps its tables and its ports' settings meanwhile."""
    def listen_at(address):
        bridge.ovs.vsctl("set", "controller", bridge.name,
                         f'target="{address.passive}"')

    listen_at(Address.free())
    site.proxy.wait_down()
    yield
    listen_at(bridge.address)


# A device that is away, has no room, or refuses.

def test_a_newcomer_never_meets_the_entries_of_one_who_left(ovs, site):
    bridge = ovs.add_bridge()
    config, _ = configure(bridge, blue=[{"ports": 4}], red=[{"ports": 1}])
    site = site(config)

    def mark(port):
        [entry] = bridge.ofctl.flows(f"table=0,in_port={port}")
        return re.search("write_metadata:([^,]*)", entry)[1]

    reds = mark(1)
    with out_of_reach(site, bridge):
        del config["slices"]["red"]
        site.reload()
        config["slices"]["green"] = {"switches": [
            {"backend": "device", "flowspace": [{"ports": 2}]}]}
        site.reload()
    site.proxy.wait_up(count=2)
    assert mark(2) != reds


def test_a_table_that_is_over_half_full_loses_nothing(ovs, site, connect):
    bridge = ovs.add_bridge()
    config, addresses = configure(bridge, red=[{"ports": "1-3", "vlan": 100}])
    site = site(config)
    red = Ofctl(addresses["red"].active)
    red.add_flows(*(f"udp,tp_dst={port},actions=output:2"
                    for port in range(1, 21)))
    before = bridge.ofctl.flows("table=1")
    ovs.vsctl("--", "--id=@table", "create", "Flow_Table",
              f"flow_limit={len(before) + 5}", "overflow_policy=refuse", "--",
              "set", "bridge", bridge.name, "flow_tables:1=@table")

    site.switch("red")["flowspace"][0]["vlan"] = "100-101"
    site.reload()
    wait_until(lambda: all(bridge.forward(1, frame(101, port=port))
                           for port in range(1, 21)))
    assert len(red.flows()) == 20


GROUP_MOD, METER_MOD = 15, 29


@pytest.mark.parametrize("change, n_refusals", [
    ("reload", 1), ("reload", 99), ("restart", 99)])
@pytest.mark.parametrize("kind", [GROUP_MOD, METER_MOD])
def test_a_group_or_meter_goes_with_its_rules_if_refused_twice(
        ovs, fake_switch, site, connect, kind, change, n_refusals):
    switch, features = fake_switch(), connect(ovs.add_bridge().address)
    refusals = []

    def script(request):
        """Its groups and meters can do what those of Open vSwitch can."""
        if request.type == switch.statistics_request and \
                request.body[:2] in (b"\0\x08", b"\0\x0b"):
            features.send(request)
            return [features.receive_raw()]
        is_addition = request.type == kind and request.body[:2] == b"\0\0"
        if is_addition and refusals:
            return [switch.error(request, *refusals.pop())]

    switch.script = script
    address = Address.free()
    site = site(whole_switch(switch.backend(), address))
    red = Ofctl(address.active)
    red("add-group", "group_id=7,type=all,bucket=output:2")
    red("add-meter", "meter=9,kbps,band=type=drop,rate=1000")
    red.add_flows("in_port=1,actions=group:7", "in_port=2,actions=meter:9,1",
                  "in_port=3,actions=1")

    refusals += [(6, 3) if kind == GROUP_MOD else (12, 10)] * n_refusals
    site.switch("tenant")["flowspace"] = [{"ports": "1-3"}]
    site.config["slices"]["blue"] = {"switches": [
        {"backend": "device", "flowspace": [{"ports": 4}]}]}
    site.config["slices"] = dict(reversed(site.config["slices"].items()))
    getattr(site, change)()

    lost = {GROUP_MOD: "group:7", METER_MOD: "meter:9"}[kind]
    for _ in "now", "as stored":
        red.flows()  # Only by the next have the second tries ended.
        flows = red.flows()
        assert len(refusals) < n_refusals
        assert len(flows) == (3 if n_refusals == 1 else 2)
        assert (lost in str(flows)) == (n_refusals == 1)
        refusals.clear()
        site.restart()


def test_ovs_ofctl_neither_hangs_nor_complains_on_a_full_disk(ovs, site):
    bridge, address = ovs.add_bridge(), Address.free()
    site = site(whole_switch(bridge.backend(), address))
    resource.prlimit(site.proxy.pid, resource.RLIMIT_FSIZE,
                     (32768, resource.RLIM_INFINITY))
    Ofctl(address.active).add_flows(
        *(f"udp,tp_dst={port},actions=output:2" for port in range(1, 1001)))
    site.proxy.wait_for_log("in force, but not stored")
    assert list(bridge.forward(1, frame(port=1000))) == [2]


# What is refused before anything changes.

ODD = [{"ports": "1", "ipv6_exthdr": "1"}]


def test_a_lone_tenant_is_spared_what_the_device_cannot_match(ovs, site,
                                                              connect):
    bridge, address = ovs.add_bridge(), Address.free()
    site = site(whole_switch(bridge.backend(), address))
    client = connect(address)
    client.apply(client.flow_mod({"in_port": 1}, [client.output(2)]))
    site.switch("tenant")["flowspace"] = ODD
    for options in ["--dry-run"], []:
        with pytest.raises(CommandError, match="cannot match"):
            site.reload(*options)
    assert len(client.flows()) == 1


def test_a_limit_that_cannot_be_enforced_is_refused(ovs, site):
    config, addresses = configure(ovs.add_bridge("1.0"), red=[{"ports": "1,2"}])
    site = site(config)
    red = Ofctl(addresses["red"].active)
    red.add_flows("in_port=1,actions=output:2")
    config["slices"]["red"]["limits"] = {"bandwidth_kbps": 1000}
    with pytest.raises(CommandError, match="slices.red.*cannot enforce"):
        site.reload()
    assert len(red.flows()) == 1

    # One that has it from the start holds up no other change.
    site.restart()
    site.switch("red")["flowspace"] = [{"ports": "1-3"}]
    site.reload()


class Star:
    """A slice on all switches, and one switch that the file does not name."""

    def __init__(self, ovs, halvisor, cleanup):
        switches, controller = Address.free(), Address.free()
        self.listener = cleanup.enter_context(controller.listen())
        self.cleanup = cleanup
        self.switches = [{"backend": "*", "flowspace": [{"ports": "1,2"}]}]
        self.config = {"listen": [switches.passive], "slices": {"all": {
            "controllers": [controller.active], "switches": self.switches}}}
        self.proxy = halvisor(self.config)
        self.bridge = ovs.add_bridge(dpid=0x77)
        self.bridge.dial(switches)
        client = self.accept()
        client.apply(client.flow_mod({"in_port": 1}, [client.output(2)]))

    def accept(self):
        client = Client.accept(self.listener)
        self.cleanup.callback(client.close)
        return client

    def reload(self, *options):
        self.proxy.write_config(self.config)
        self.proxy.manage("reload", *options)


def test_a_stranger_too_is_asked_what_it_can_match(ovs, halvisor, cleanup):
    star = Star(ovs, halvisor, cleanup)
    star.switches[0]["flowspace"] = ODD
    with pytest.raises(CommandError, match="cannot match"):
        star.reload("--dry-run")


def test_rules_under_a_star_do_not_come_back(ovs, halvisor, cleanup):
    star = Star(ovs, halvisor, cleanup)
    for backends in {"named": {"type": "openflow", "dpid": "0x77"}}, {}:
        star.config["backends"] = backends
        star.reload()
        star.bridge.reconnect()
        client = star.accept()
        assert client.flows() == []


# Port settings.

@pytest.mark.parametrize("change", ["reload", "restart"])
@pytest.mark.parametrize("alone", [True, False])
def test_a_port_that_comes_to_be_shared_loses_its_owners_settings(
        ovs, site, alone, change):
    bridge = ovs.add_bridge(ports=5)
    config, addresses = configure(bridge, red=[{"ports": "1-3,5"}],
                                  blue=[{"ports": "4"}])
    blue = config["slices"]["blue"]
    if alone:
        del config["slices"]["blue"]
        del config["slices"]["red"]["switches"][0]["flowspace"]
    site = site(config)
    red = Ofctl(addresses["red"].active)
    bridge.ofctl("mod-port", 3, "no-receive")  # Not the tenant's doing.
    wait_until(lambda: "NO_RECV" in red("dump-ports-desc"))
    for port in 2, 3, 5:
        red("mod-port", port, "no-forward")

    config["slices"]["blue"] = blue
    site.switch("red")["flowspace"] = [{"ports": "1,5"},
                                       {"ports": "2,3", "vlan": 100}]
    site.switch("blue")["flowspace"].append({"ports": "2,3", "vlan": 200})
    getattr(site, change)()
    for name in "red", "blue":
        Ofctl(addresses[name].active).add_flows("actions=output:2")
    wait_until(lambda: not port_config(bridge, 2))
    assert list(bridge.forward(4, frame(200))) == [2]
    assert not bridge.forward(1, frame(100))  # Red's own is still off.
    assert port_config(bridge, 3) == {"NO_RECV"}
    assert port_config(bridge, 5) == {"NO_FWD"}

    del config["slices"]["red"]
    getattr(site, change)()
    wait_until(lambda: not port_config(bridge, 5))


def test_a_disabled_port_costs_its_tenant_no_other_setting(ovs, site):
    bridge, address = ovs.add_bridge(), Address.free()
    site = site(whole_switch(bridge.backend(), address))
    for setting in "up", "no-receive":
        Ofctl(address.active)("mod-port", 2, setting)
    site.proxy.manage("port", "disable", "device", 2)
    site.proxy.finish()
    bridge.ofctl("mod-port", 2, "receive")
    site.start()
    site.proxy.manage("port", "enable", "device", 2)
    wait_until(lambda: port_config(bridge, 2) == {"NO_RECV"})


def test_a_port_that_is_enabled_while_its_switch_is_away_comes_up(ovs, site):
    bridge = ovs.add_bridge()
    site = site(whole_switch(bridge.backend(), Address.free()))
    site.proxy.manage("port", "disable", "device", 2)
    wait_until(lambda: port_config(bridge, 2) == {"PORT_DOWN"})
    with out_of_reach(site, bridge):
        site.proxy.manage("port", "enable", "device", 2)
        site.proxy.finish()
    site.start()
    wait_until(lambda: not port_config(bridge, 2))


def test_a_port_that_comes_late_gets_its_settings(ovs, site):
    bridge = ovs.add_bridge()
    config, addresses = configure(bridge, red=[{"ports": "1-3"}])
    site = site(config)
    red = Ofctl(addresses["red"].active)
    red("mod-port", 2, "no-forward")
    red.add_flows("in_port=1,actions=output:2,output:3")
    site.proxy.finish()
    bridge.remove_port(2)
    site.start()
    site.switch("red")["flowspace"] = [{"ports": "1-4"}]
    site.reload()
    bridge.add_port(2)
    wait_until(lambda: port_config(bridge, 2) == {"NO_FWD"})
    assert list(bridge.forward(1, frame())) == [3]


# A FIB.

def test_a_reload_gives_a_switch_its_first_fib(ovs, site, tmp_path):
    bridge, address = ovs.add_bridge(), Address.free()
    site = site(whole_switch(bridge.backend(), address))
    (tmp_path / "fib.xml").write_text(document(ilm(100, hop(2, swap(1)))))
    site.switch("tenant")["fib"] = str(tmp_path / "fib.xml")
    site.reload()
    assert wait_until(lambda: bridge.forward(1, labelled(100))) == {
        2: [bytes(labelled(Label(1, 5, 29)))]}
    del site.switch("tenant")["fib"]
    site.reload()
    wait_until(lambda: not bridge.ofctl.flows())


@pytest.mark.parametrize("change", ["reload", "restart"])
def test_a_fib_takes_no_table_or_group_id_from_its_tenant(ovs, site, connect,
                                                          tmp_path, change):
    bridge, address = ovs.add_bridge(), Address.free()
    site = site(whole_switch(bridge.backend(), address))
    (tmp_path / "fib.xml").write_text(document(
        ftn(hop(2, push(10)), nw_dst="10.0.0.2"),
        ilm(100, hop(2, swap(1)), hop(3, swap(2))), ilm(101, hop(2, pop()))))
    site.switch("tenant")["fib"] = str(tmp_path / "fib.xml")
    site.reload()
    tenant = Ofctl(address.active)
    tenant.flows()
    taken = [group.split(",")[0] for group in bridge.ofctl.groups()]
    table = connect(address).features().n_tables - 3
    assert taken and bridge.ofctl.flows(f"table={table - 1}")

    fib = site.switch("tenant").pop("fib")
    site.reload()
    for group in taken:
        tenant("add-group", f"{group},type=all,bucket=output:4")
    tenant.add_flows(f"arp,actions=goto_table:{table}",
                     f"table={table},actions=output:3")
    site.switch("tenant")["fib"] = fib
    site.reload()
    before = tenant.flows(), tenant.groups()

    site.config["slices"]["tenant"]["limits"] = {"rules": 100}
    getattr(site, change)()
    assert (tenant.flows(), tenant.groups()) == before
    assert list(bridge.forward(1, frame(arp=True))) == [3]
    bridge.inject(1, Packet())
    assert bridge.wait_sent() == {2: [bytes(labelled(Label(10, 6, 63)))]}


# Churn.

class Churner(threading.Thread):
    """Changes rules and groups in bursts, and keeps a model of them."""

    def __init__(self, client, seed):
        super().__init__(daemon=True)
        self.client, self.rng = client, random.Random(seed)
        self.rules, self.groups = {}, {}
        self.n_bursts, self.errors = 0, []
        self.stopping = threading.Event()

    def change_group(self):
        client, group = self.client, self.rng.randrange(1, 5)
        ofp, parser = client.ofp, client.parser
        if group in self.groups and self.rng.random() < 0.3:
            del self.groups[group]
            self.rules = {port: target for port, target in self.rules.items()
                          if target != ("group", group)}
            return parser.OFPGroupMod(client, ofp.OFPGC_DELETE, 0, group)
        command = ofp.OFPGC_MODIFY if group in self.groups else ofp.OFPGC_ADD
        self.groups[group] = self.rng.choice((2, 3))
        return parser.OFPGroupMod(
            client, command, ofp.OFPGT_ALL, group,
            [parser.OFPBucket(actions=[client.output(self.groups[group])])])

    def change_rule(self):
        client, port = self.client, self.rng.randrange(1, 40)
        match = {"eth_type": 0x800, "ip_proto": 17, "udp_dst": port}
        if self.rng.random() < 0.3:
            self.rules.pop(port, None)
            return client.flow_mod(match,
                                   command=client.ofp.OFPFC_DELETE_STRICT)
        kind, number = self.rules[port] = self.rng.choice(
            [("port", 2), ("port", 3), *(("group", g) for g in self.groups)])
        return client.flow_mod(
            match, [client.output(number) if kind == "port"
                    else client.parser.OFPActionGroup(number)],
            flags=self.rng.choice((0, client.ofp.OFPFF_SEND_FLOW_REM)))

    def run(self):
        while not self.stopping.is_set() and self.n_bursts < 5000:
            self.errors += self.client.errors(*(
                self.change_group() if self.rng.random() < 0.1
                else self.change_rule() for _ in range(50)))
            self.client.take_events()
            self.n_bursts += 1

    def exits(self, port):
        kind, number = self.rules.get(port, (None, None))
        return [self.groups[number] if kind == "group" else number] \
            if kind else []


def test_reloads_in_the_middle_of_churn(ovs, site, connect, differential_seed):
    bridge, rng = ovs.add_bridge(ports=5), random.Random(differential_seed)
    config, addresses = configure(bridge, red=[{"ports": "1-3"}])
    site = site(config)
    churner = Churner(connect(addresses["red"]), differential_seed)
    churner.start()
    red = site.switch("red")
    for _ in range(8):
        config["slices"].pop("blue", None)
        red["flowspace"] = rng.choice((
            [{"ports": "1-3"}], [{"ports": "1-4"}],
            [{"ports": "1-3"}, {"ports": 4, "vlan": rng.randrange(1, 9)}]))
        if rng.random() < 0.3:
            del red["flowspace"]
        elif rng.random() < 0.5:
            config["slices"]["blue"] = {"switches": [
                {"backend": "device", "flowspace": [{"ports": 5}]}]}
        config["discover_links"] = rng.random() < 0.2
        site.reload()
        seen = churner.n_bursts
        wait_until(lambda: churner.n_bursts > seen or not churner.is_alive())
    assert churner.is_alive()
    churner.stopping.set()
    churner.join()
    assert not churner.errors

    config["discover_links"] = False
    site.reload()
    for _ in "now", "as stored":
        assert len(connect(addresses["red"]).flows()) == len(churner.rules)
        for port in range(1, 40):
            sent = bridge.forward(1, frame(port=port))
            assert [out for out, frames in sent.items()
                    if frame(port=port) in frames] == churner.exits(port)
        site.restart()
        assert "0 removed" in site.proxy.log()


# An agent.

def test_an_agents_tenants_outlast_reloads_and_a_kill(
        network, tmp_path):  # noqa: F811
    switch = AgentSwitch(tmp_path)
    network.callback(switch.close)
    config = json.loads(switch.agent.config_file.read_text())
    switch.ofctl("add-group", "group_id=1,type=all,bucket=output:2,"
                 "bucket=output:3")
    switch.ofctl.add_flows("in_port=1,actions=group:1")
    switch.ofctl("mod-port", 3, "no-forward")

    def check():
        assert len(switch.ofctl.flows()) == 1
        switch.inject(1, frame())
        assert switch.wait_sent() == {2: [frame()]}
        assert "NO_FWD" in switch.ofctl("dump-ports-desc")

    def reload(agent):
        agent.write_config(config)
        agent.manage("reload")

    config["slices"]["tenant"]["switches"][0]["flowspace"] = [{"ports": "1-3"}]
    reload(switch.agent)
    check()
    config["backends"]["device"]["ports"].pop()
    reload(switch.agent)
    switch.agent.wait_up(count=2)
    check()

    switch.agent.crash()
    agent = Agent(config, tmp_path)
    network.callback(agent.finish)
    agent.wait_up()
    check()
