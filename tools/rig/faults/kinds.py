"""The faults. Each begins as its block is entered and is over when it is left,
and tenants go on changing rules in between."""

import random
from contextlib import contextmanager, suppress
from dataclasses import dataclass
from typing import Callable, ContextManager, Iterator

from rig.client import Client
from rig.faults.site import Site
from rig.traffic import Traffic
from rig.wait import wait_until


@dataclass
class Scene:
    site: Site
    traffic: Traffic
    rng: random.Random

    # Waits until the switches forward by the tenants' rules.
    settle: Callable[[], None]

    def pick_switch(self) -> str:
        return self.rng.choice(list(self.site.bridges))


Fault = Callable[[Scene], ContextManager[None]]


@contextmanager
def kill(scene: Scene) -> Iterator[None]:
    """What it had sent reaches some switches, and is lost to the others."""
    site = scene.site
    site.proxy.crash()
    site.finish()
    for relay in site.relays.values():
        if scene.rng.random() < 0.5:
            relay.cut()
            relay.mend()
    yield
    site.start()


@contextmanager
def _unreachable(site: Site, name: str) -> Iterator[None]:
    site.relays[name].cut()
    wait_until(lambda: not site.is_up(name), f"{name} to be missed")
    yield
    site.relays[name].mend()
    site.wait_up()


@contextmanager
def cut_link(scene: Scene) -> Iterator[None]:
    with _unreachable(scene.site, scene.pick_switch()):
        yield


@contextmanager
def reboot(scene: Scene) -> Iterator[None]:
    name = scene.pick_switch()
    bridge = scene.site.bridges[name]
    with scene.traffic.excusing(bridge), _unreachable(scene.site, name):
        bridge.ofctl("del-flows")
        if bridge.version != "1.0":
            bridge.ofctl("del-groups")
        yield


@contextmanager
def stall_switch(scene: Scene) -> Iterator[None]:
    relay = scene.site.relays[scene.pick_switch()]
    relay.stall()
    yield
    relay.mend()


@contextmanager
def stall_controller(scene: Scene) -> Iterator[None]:
    """It asks for much, and reads nothing."""
    tenant = scene.rng.choice(scene.site.tenants)
    client = Client.dial(scene.site.address(tenant))
    request = client.encode(
        client.parser.OFPTableFeaturesStatsRequest(client, 0, []))
    client.socket.setblocking(False)
    with suppress(BlockingIOError):
        client.socket.send(request * 200)
    yield
    scene.settle()
    client.close()


@contextmanager
def pause(scene: Scene) -> Iterator[None]:
    scene.site.proxy.pause()
    yield
    scene.site.proxy.resume()


@contextmanager
def foreign_edit(scene: Scene) -> Iterator[None]:
    bridge = scene.site.bridges[scene.pick_switch()]
    with scene.traffic.excusing(bridge):
        bridge.ofctl.add_flows("priority=1,tcp,tp_dst=99,actions=1")
        bridge.ofctl("del-flows", "udp")
        yield
        wait_until(lambda: not bridge.ofctl.flows("tcp,tp_dst=99"),
                   "the foreign entry to go")
        scene.settle()


# A fault that is listed twice comes twice as often.
ONE_MACHINE: list[Fault] = [kill, kill, kill, cut_link, reboot, stall_switch,
                            stall_controller, pause, foreign_edit]
