"""A virtual switch that moves to rebuilt layers, with its controllers."""

import threading

import pytest

from rig import wire
from rig.ofctl import Ofctl
from rig.wait import wait_until
from slices import configure, frame

FRAME = frame()


class Tenant:
    """The slice "red", whose keys can be changed."""

    def __init__(self, halvisor, device, ports, **keys):
        self.config, addresses = configure(
            device, red={"flowspace": [{"ports": ports}], **keys})
        self.address = addresses["red"]
        self.ofctl = Ofctl(self.address.active)
        self.proxy = halvisor(self.config)
        self.proxy.wait_up()

    def reload(self, ports, **keys):
        red = self.config["slices"]["red"]
        red["switches"][0]["flowspace"] = [{"ports": ports}]
        red.update(keys)
        self.proxy.write_config(self.config)
        self.proxy.manage("reload")


def rule(client, in_port, actions, **keys):
    return client.flow_mod({"in_port": in_port}, actions, cookie=in_port,
                           flags=client.ofp.OFPFF_SEND_FLOW_REM, **keys)


def hold_back(switch, client, message):
    """Sends a flow-mod, which the switch sits on until the event is set. It
    then refuses it."""
    seen, release = threading.Event(), threading.Event()

    def script(request):
        if request.type != wire.FLOW_MOD or seen.is_set():
            return None
        seen.set()
        release.wait(60)
        return [switch.error(request, client.ofp.OFPET_FLOW_MOD_FAILED,
                             client.ofp.OFPFMFC_TABLE_FULL)]

    switch.script = script
    client.send(message)
    wait_until(seen.is_set)
    return release


def test_what_fits_goes_on_and_the_rest_is_announced(ovs, halvisor, connect):
    bridge = ovs.add_bridge(ports=5)
    red = Tenant(halvisor, bridge, "1-4")
    red.ofctl("add-group", "group_id=1,type=all,bucket=dec_ttl,output:2")
    red.ofctl("add-group", "group_id=2,type=all,bucket=group:1")
    red.ofctl("add-group", "group_id=3,type=all,bucket=output:2")
    red.ofctl("mod-port", 3, "no-forward")
    client = connect(red.address)
    ofp, group = client.ofp, client.parser.OFPActionGroup
    client.apply(rule(client, 1, [group(3)]), rule(client, 3, [group(2)]),
                 rule(client, 2, [client.output(4)]))
    for port in 1, 2, 3:
        assert bridge.forward(port, FRAME)
    client.take_events()

    red.reload("1-3,5", actions=["output", "group"])

    removed = [client.wait_event(wire.FLOW_REMOVED) for _ in range(2)]
    assert {(one.cookie, one.reason, one.packet_count) for one in removed} == {
        (2, ofp.OFPRR_DELETE, 1), (3, ofp.OFPRR_GROUP_DELETE, 1)}
    assert bridge.forward(1, FRAME) == {2: [FRAME]}
    assert [(flow.cookie, flow.packet_count)
            for flow in client.flows()] == [(1, 2)]
    assert len(red.ofctl.groups()) == 1
    assert client.ports()[3].config == ofp.OFPPC_NO_FWD
    assert [(event.reason, event.desc.port_no)
            for event in client.take_events(wire.PORT_STATUS)] == [
        (ofp.OFPPR_DELETE, 4), (ofp.OFPPR_ADD, 5)]


@pytest.mark.parametrize("old_rule_fits", (True, False))
def test_a_change_in_flight_is_undone_on_the_new_layers(
        fake_switch, halvisor, connect, old_rule_fits):
    switch = fake_switch()
    red = Tenant(halvisor, switch, "1-3")
    client = connect(red.address)
    client.apply(rule(client, 1, [client.output(3)]))
    release = hold_back(switch, client, rule(client, 1, [client.output(2)]))
    red.reload("1-4" if old_rule_fits else "1-2")
    release.set()

    assert len(client.errors()) == 1
    assert [flow.instructions[0].actions[0].port
            for flow in client.flows()] == [3] * old_rule_fits


def test_a_switch_can_go_with_a_change_in_flight(fake_switch, halvisor,
                                                 connect):
    switch = fake_switch()
    red = Tenant(halvisor, switch, "1-3")
    client = connect(red.address)
    client.apply(rule(client, 2, [client.output(3)]))
    release = hold_back(switch, client, rule(client, 1, [client.output(2)]))
    red.reload("1-3", enabled=False)
    release.set()

    red.reload("1-3", enabled=True)
    client = connect(red.address)
    client.apply(rule(client, 3, [client.output(1)]))
    assert {flow.cookie for flow in client.flows()} >= {2, 3}


def test_a_rule_that_the_device_refuses_goes_alone(fake_switch, halvisor,
                                                   connect):
    switch = fake_switch()
    red = Tenant(halvisor, switch, "1-2")
    client = connect(red.address)
    client.apply(rule(client, 1, [client.output(2)]),
                 rule(client, 2, [client.output(client.ofp.OFPP_FLOOD)]))
    switch.refuse(lambda request: request.type == wire.FLOW_MOD
                  and bytes.fromhex("0000001000000001") in request.body,
                  client.ofp.OFPET_BAD_ACTION, client.ofp.OFPBAC_BAD_OUT_PORT)
    red.reload("1-3")
    assert client.wait_event(wire.FLOW_REMOVED).cookie == 2
    assert [flow.cookie for flow in client.flows()] == [1]
