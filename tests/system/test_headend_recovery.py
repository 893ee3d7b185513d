"""Head ends that reboot, and what stands behind them when halvisor restarts."""

import json

import pytest

from pon import Pon
from rig import wire
from rig.wait import wait_until
from simulators.olt_model import TAG, TRANSPARENT
from test_docsis import ONLINE, A, B, plant  # noqa: F401
from test_ouis import FRAME, UPLINK, network  # noqa: F401


@pytest.fixture
def pon(ovs, halvisor, cleanup, tmp_path):
    return Pon(ovs, halvisor, cleanup, tmp_path)


def test_an_olt_that_reboots_gets_its_vlans_and_shut_lines_back(pon):
    pon.start(snmp=pon.olt.agent.config(timeout_seconds=0.1, retries=1))
    first, second = pon.plug(101), pon.plug(102)
    pon.set_down(102, True)
    wait_until(lambda: not second.unis[0].enabled)

    pon.olt.agent.silent = True
    pon.halvisor.wait_for_log("cannot read its head end")
    for onu in first, second:
        onu.unis[0].mode, onu.unis[0].enabled = TRANSPARENT, True
    pon.olt.agent.silent = False
    wait_until(lambda: first.vlan == 11 and second.unis[0].mode == TAG
               and not second.unis[0].enabled)


def test_discovered_tails_are_adopted(pon):
    onus = [pon.start().plug(101), pon.plug(102), pon.plug(103)]
    pon.flood()
    pon.halvisor.crash()
    pon.start()
    assert " 0 written, 0 removed" in pon.halvisor.log()
    assert pon.send(onus[0]) == {UPLINK, *onus[1:]}


def test_a_cmts_that_loses_its_maps_gets_them_back(plant):  # noqa: F811
    cable = plant()
    for modem in A, B:
        cable.cmts.set_state(modem, ONLINE)
    cable.start().wait_live(A, B)
    wait_until(lambda: len(cable.ios.maps) == 2)
    maps, cable.ios.maps = cable.ios.maps, {}
    wait_until(lambda: cable.ios.maps == maps)


@pytest.fixture
def cable(network):  # noqa: F811
    """Two OUIs that came in the order in which they are not stored."""
    net = network()
    net.add_oui(102)
    net.add_oui(101)
    client = net.client
    client.apply(client.flow_mod({"in_port": 1011}, [client.output(1023)]),
                 client.flow_mod({}, [client.output(client.ofp.OFPP_ALL)],
                                 priority=1))
    net.config = json.loads(net.proxy.config_file.read_text())
    return net


def entries(net):
    return {f"{bridge.name} {line}"
            for bridge in (net.switch, *net.ouis.values())
            for line in bridge.ofctl.flows() + bridge.ofctl.groups()}


def call_again(net, count):
    for modem in net.ouis:
        net.ask_for_proxy(modem)
        net.switch.wait_sent()
        net.dial(modem)
        net.proxy.wait_up(f"cable/oui{modem}", count)


def test_ouis_keep_their_ports_until_they_call_again(cable, halvisor):
    before = entries(cable)
    cable.proxy.crash()
    cable.proxy = halvisor(cable.config, cable.proxy.config_file.parent)
    cable.proxy.wait_up("edge")
    assert entries(cable) == before
    assert cable.forward(1011) == {1023: [FRAME]}

    call_again(cable, 1)
    assert entries(cable) == before


def test_a_cable_network_is_opened_anew_without_a_write(cable):
    before = entries(cable)
    cable.client.take_events()
    cable.config["backends"]["cable"]["ouis"]["keep_seconds"] = 777
    cable.proxy.write_config(cable.config)
    cable.proxy.manage("reload")
    cable.client.barrier()
    assert entries(cable) == before

    call_again(cable, 2)
    cable.client.barrier()
    assert entries(cable) == before
    assert cable.client.take_events(wire.PORT_STATUS) == []


def test_a_pon_is_opened_anew_while_a_tenant_waits_for_its_olt(pon):
    onu = pon.start().plug(101)
    pon.flood()
    before = pon.bridge.ofctl.flows()
    client = pon.client
    pon.olt.agent.silent = True
    xid = client.send(client.parser.OFPPortStatsRequest(client, 0, 101))
    pon.halvisor.write_config(pon.config(poll_seconds=0.2))
    pon.halvisor.manage("reload")
    client.reply(xid)
    pon.olt.agent.silent = False
    assert pon.bridge.ofctl.flows() == before
    assert pon.send(onu) == {UPLINK}
