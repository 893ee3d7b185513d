"""The same site, served by two nodes on three members of etcd."""

import random
import re
import socket
from contextlib import ExitStack, contextmanager
from dataclasses import dataclass
from pathlib import Path
from typing import Any, Iterator

from rig.address import Address
from rig.etcd import Etcd, served_by
from rig.faults import kinds
from rig.faults.kinds import Fault, Scene
from rig.faults.site import Site
from rig.faults.tenant import Tenant
from rig.halvisor import Halvisor
from rig.ovs import OpenVSwitch
from rig.wait import wait_until

NODES = "ab"


def _is_open(peer: socket.socket) -> bool:
    established = 1
    return peer.getsockopt(socket.IPPROTO_TCP, socket.TCP_INFO,
                           1)[0] == established


@dataclass(frozen=True)
class Doorbell(Address):
    """A controller that nodes dial. A paused node on this same machine would
    hold on to the port of a listener."""

    listener: socket.socket

    def dial(self) -> socket.socket:
        """Takes the next call whose caller is still there."""
        while not _is_open(peer := self.listener.accept()[0]):
            peer.close()
        peer.settimeout(self.listener.gettimeout())
        return peer


class Cluster(Site):
    def __init__(self, ovs: OpenVSwitch, folder: Path, rng: random.Random,
                 cleanup: ExitStack, lease_seconds: int = 3) -> None:
        self.lease_seconds = lease_seconds
        self.etcd = Etcd(folder / "etcd", members=3)
        cleanup.callback(self.etcd.stop)
        self.nodes: dict[str, Halvisor] = {}
        self._cleanup = cleanup
        self._bells: dict[str, Doorbell] = {}
        super().__init__(ovs, folder, rng, cleanup)

    def _bell(self, name: str) -> Doorbell:
        if name not in self._bells:
            address = Address.free()
            self._bells[name] = Doorbell(
                address.port, self._cleanup.enter_context(address.listen()))
        return self._bells[name]

    def config(self) -> dict[str, Any]:
        return {**super().config(), "slices": {
            name: {"controllers": [self._bell(name).active],
                   "switches": [switch]}
            for name, switch in self.switches.items()}}

    def start(self) -> None:
        for name in set(NODES) - set(self.nodes):
            self.nodes[name] = Halvisor(
                self.etcd.node_config(self.config(), name,
                                      lease_seconds=self.lease_seconds),
                self.folder / name)

    def finish(self) -> None:
        with ExitStack() as stack:
            while self.nodes:
                stack.callback(self.nodes.popitem()[1].finish)

    def address(self, tenant: Tenant) -> Address:
        return self._bell(tenant.name)

    def log(self) -> str:
        return "\n".join(f"== node {name}\n{node.log()[-2000:]}"
                         for name, node in self.nodes.items())

    def is_up(self, name: str) -> bool:
        said = f"(?:backend|cluster: serving) {name}(?: is )?(up|down|,)"
        return any(re.findall(said, node.log())[-1:] == ["up"]
                   and name in served_by(node) for node in self.nodes.values())

    def wait_up(self) -> None:
        """Until the nodes have shared the devices, too: that drops
        controllers."""
        wait_until(lambda: all(map(served_by, self.nodes.values()))
                   and all(map(self.is_up, self.bridges)),
                   "the nodes to share all backends")


def _cluster(scene: Scene) -> Cluster:
    assert isinstance(scene.site, Cluster)
    return scene.site


@contextmanager
def _set_aside(cluster: Cluster, name: str) -> Iterator[Halvisor]:
    """Meanwhile the node is not expected to serve anything."""
    node = cluster.nodes.pop(name)
    try:
        yield node
    finally:
        cluster.nodes[name] = node


@contextmanager
def kill_owner(scene: Scene) -> Iterator[None]:
    cluster = _cluster(scene)
    node = cluster.nodes.pop(scene.rng.choice(NODES))
    node.crash()
    node.finish()
    yield
    scene.settle()
    cluster.start()


@contextmanager
def pause_owner(scene: Scene) -> Iterator[None]:
    """It wakes with requests waiting, after the other has taken over."""
    cluster = _cluster(scene)
    with _set_aside(cluster, scene.rng.choice(NODES)) as node:
        node.pause()
        cluster.wait_up()
        yield
        node.resume()
    wait_until(lambda: len(node.manage("show", "nodes")) == len(NODES)
               and node.manage("show", "cluster")["has_lease"],
               "the node to join again")
    cluster.wait_up()


@contextmanager
def drain(scene: Scene) -> Iterator[None]:
    cluster = _cluster(scene)
    with _set_aside(cluster, scene.rng.choice(NODES)) as node:
        node.manage("cluster", "drain")
        yield
        scene.settle()
    node.manage("cluster", "resume")
    cluster.wait_up()


@contextmanager
def kill_etcd_member(scene: Scene) -> Iterator[None]:
    etcd = _cluster(scene).etcd
    index = scene.rng.randrange(len(etcd.members))
    etcd.members[index].kill()
    yield
    scene.settle()
    etcd.restart(index)
    etcd.members[index].wait_for_log("client requests on")


CLUSTER: list[Fault] = [kill_owner, pause_owner, drain, kill_etcd_member,
                        kinds.cut_link, kinds.reboot, kinds.stall_switch,
                        kinds.foreign_edit]
