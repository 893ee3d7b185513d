"""Link discovery between the switches themselves."""

import pytest

from rig import wire
from rig.address import Address


@pytest.mark.parametrize("sliced", [False, True])
def test_links_are_found_and_tenants_see_no_probe(ovs, halvisor, connect,
                                                  sliced):
    bridges = {"old": ovs.add_bridge("1.0"), "new": ovs.add_bridge("1.3")}
    ovs.cable(bridges["old"], 8, bridges["new"], 9)
    addresses = {name: Address.free() for name in bridges}
    flowspace = {"flowspace": [{"ports": "1-9"}]} if sliced else {}
    proxy = halvisor({
        "discover_links": True,
        "backends": {name: bridge.backend()
                     for name, bridge in bridges.items()},
        "slices": {"tenant": {"switches": [
            {"backend": name, "listen": address.passive, **flowspace}
            for name, address in addresses.items()]}}})
    clients = [connect(address, "1.0") for address in addresses.values()]
    for client in clients:
        client.barrier()

    proxy.wait_for_log("link old:8 -> new:9 is up")
    proxy.wait_for_log("link new:9 -> old:8 is up")
    bridges["new"].remove_port(9)
    proxy.wait_for_log("link old:8 -> new:9 is down")

    for client in clients:
        assert client.flows() == []
        assert client.take_events(wire.PACKET_IN) == []
