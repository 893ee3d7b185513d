"""Standbys and generations, with two nodes on one Open vSwitch bridge."""

import json

import pytest

from rig import wire
from rig.halvisor import SANITIZER_REPORT, program
from rig.process import Process
from rig.relay import Relay
from rig.wait import wait_until


class Node(Process):
    """See tests/roles/main.c for the orders."""

    def __init__(self, device, folder):
        folder.mkdir()
        config = folder / "node.json"
        config.write_text(json.dumps({"backends": {"device": device.backend()},
                                      "slices": {}}))
        self.device = device
        self.orders = folder / "node.json.orders"
        self.orders.touch()
        super().__init__([program("role-probe"), config],
                         folder / "node.log")

    def order(self, line, answer=None):
        count = self.log().count(answer) + 1 if answer else 0
        with open(self.orders, "a") as orders:
            orders.write(f"{line}\n")
        self.wait_for_log(answer or "", count)

    def finish(self):
        self.order("quit")
        wait_until(lambda: not self.running(), "the node to end")
        assert self.stop() == 0 and not SANITIZER_REPORT.search(self.log())


@pytest.fixture
def nodes(ovs, tmp_path, cleanup):
    def start(version):
        bridge = ovs.add_bridge(version)
        started = []
        for name in "ab":
            relay = Relay(bridge)
            cleanup.callback(relay.close)
            started.append(Node(relay, tmp_path / name))
            cleanup.callback(started[-1].kill)
            started[-1].wait_for_log("stands by, as a slave")
        return bridge, *started
    return start


def ports_with_rules(bridge):
    return sorted(flow.split("in_port=")[1][0] for flow in bridge.ofctl.flows())


@pytest.mark.parametrize("version", wire.VERSIONS)
def test_a_takeover_needs_no_reconnect(nodes, version):
    bridge, a, b = nodes(version)
    a.order("open 5", "is up")
    a.order("add 1", "confirmed")
    assert ports_with_rules(bridge) == ["1"]
    assert ("fenced by generation" in a.log()) == (version != "1.0")

    b.order("open 6", "is up")
    a.wait_for_log("deposed: another controller has become the master")
    b.order("add 2", "confirmed")
    a.order("add 3")
    a.order("close", "not added")
    assert ports_with_rules(bridge) == ["2"]

    b.order("close", "stands by, as a slave")
    a.order("open 7", "is up")
    a.order("add 4", "confirmed")
    a.order("close", "closed")
    assert ports_with_rules(bridge) == ["4"]
    for node in a, b:
        assert node.device.n_connections == 1
        node.finish()


@pytest.mark.parametrize("version", ["1.2", "1.3"])
def test_a_stale_generation_writes_nothing(nodes, version):
    bridge, a, b = nodes(version)
    a.order("open 6", "is up")
    a.order("add 1", "confirmed")
    b.order("open 5", "deposed: its generation is stale")
    b.order("close", "closed")

    a.order("add 2", "confirmed")
    assert b.device.writes == []
    assert ports_with_rules(bridge) == ["1", "2"]
    b.finish()


@pytest.mark.parametrize("version", ["1.0", "1.3"])
def test_a_paused_owner_is_fenced(nodes, version):
    bridge, a, b = nodes(version)
    a.order("open 1", "is up")
    a.pause()
    a.order("add 1")
    b.order("open 2", "is up")
    a.resume()
    a.wait_for_log("deposed")
    a.order("close", "not added")
    assert "confirmed" not in a.log()
    assert bridge.ofctl.flows() == []


def test_a_standby_dials_again_and_so_does_its_backend(nodes):
    bridge, a, b = nodes("1.3")
    a.order("open 3", "is up")
    bridge.reconnect()
    a.wait_for_log("is up", 2)
    b.wait_for_log("stands by, as a slave", 2)
    a.order("add 1", "confirmed")
    assert "deposed" not in a.log()


def test_a_switch_without_roles_is_used_all_the_same(fake_switch, tmp_path,
                                                     cleanup):
    node = Node(fake_switch("1.0"), tmp_path / "node")
    cleanup.callback(node.kill)
    node.wait_for_log("stands by, without a role")
    node.order("open 1", "is up")
    node.order("add 1", "confirmed")
    assert "has no roles" in node.log()
