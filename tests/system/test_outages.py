"""What controllers notice of a device that is down for a long time."""

import pytest

from rig import wire
from rig.address import Address
from rig.wait import wait_until

FLOW_STATISTICS = b"\0\1"


def test_controllers_stay_while_a_device_catches_up(fake_switch, halvisor,
                                                    connect):
    slow, gone = fake_switch("1.3", dpid=1), fake_switch("1.3", dpid=2)
    addresses = {"slow": Address.free(), "gone": Address.free()}
    proxy = halvisor({
        "backends": {"slow": slow.backend(), "gone": gone.backend()},
        "slices": {name: {"switches": [{"backend": name,
                                        "listen": address.passive}]}
                   for name, address in addresses.items()}})
    clients = {}
    for name, address in addresses.items():
        proxy.wait_up(name)
        clients[name] = connect(address)
        clients[name].barrier()

    held = []

    def list_nothing_yet(request):
        asks_for_flows = (request.type == slow.statistics_request
                          and request.body.startswith(FLOW_STATISTICS))
        if request.type != wire.ECHO_REQUEST and (held or asks_for_flows):
            held.append(request)
            return []
        return None

    slow.script = list_nothing_yet
    slow.disconnect()
    wait_until(lambda: held and held[-1].type == slow.barrier_request,
               "the request for its entries")

    # This outage begins later, so by its limit both have reached theirs.
    gone.close()
    proxy.wait_for_log("slice gone, switch 0x2: dropping its controllers")
    with pytest.raises((EOFError, OSError)):
        clients["gone"].barrier()

    slow.script = lambda request: None
    slow.send(b"".join(bytes(reply) for request in held
                       for reply in slow.answer(request)))
    proxy.wait_up("slow", 2)
    clients["slow"].barrier()
