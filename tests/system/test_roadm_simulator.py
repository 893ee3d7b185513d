"""The simulated ROADM, driven by net-snmp's tools and not by halvisor."""

import pytest

from optics import CARDS, F1, provision_by_hand
from rig.process import CommandError, run
from simulators.roadm import GENERATIONS, Network, two_degrees

OLD, NEW = ".1.3.6.1.4.1.2544.1.11.2", ".1.3.6.1.4.1.2544.1.11.7"
AIDS = ".1.3.6.1.4.1.2544.2.5.5.2.1.5"
EVENTS = ".1.3.6.1.4.1.2544.2.3.2.1.3"


@pytest.fixture
def snmp(cleanup, tmp_path):
    def start(generation):
        network = Network()
        node = network.add_node("west", generation,
                                two_degrees(CARDS[generation], [F1]))
        cleanup.callback(network.start().close)

        def call(tool, *arguments):
            text = run(tool, "-v2c", "-cprivate", "-Onq", "-t9",
                       f"127.0.0.1:{node.agent.port}", *arguments,
                       env={"MIBS": "", "SNMP_PERSISTENT_DIR": str(tmp_path)})
            return dict(line.split(" ", 1) for line in text.splitlines()
                        if "No more variables" not in line)

        return node, call

    return start


@pytest.mark.parametrize("generation", GENERATIONS)
def test_net_snmp_walks_all_of_it(snmp, generation):
    node, call = snmp(generation)
    provision_by_hand(node)
    found = call("snmpbulkwalk", ".1")
    assert found[".1.3.6.1.2.1.1.2.0"] == ".1.3.6.1.4.1.2544.1.11.1.1"
    assert {f'"{each.aid}"' for each in node.equipment} <= set(found.values())
    tree = NEW if generation == "new" else OLD
    assert call("snmpwalk", tree) == {
        name: value for name, value in found.items()
        if name.startswith(tree + ".")}
    if generation == "new":
        assert found[f"{NEW}.3.4.2.1.1.1.2.33152.19310.18"] == "1"


def test_a_row_has_its_life_cycle(snmp):
    node, call = snmp("old")
    index = {aid.strip('"'): name.rsplit(".", 1)[1]
             for name, aid in call("snmpbulkwalk", AIDS).items()}
    port = f"{OLD}.5.4.1.1.{{}}.{index['OM-1-2-N']}".format
    channel = f"{OLD}.5.4.4.1.{{}}.{index['VCH-1-2-N30']}".format

    def refused(name, value):
        with pytest.raises(CommandError, match="inconsistentValue|wrongValue"):
            call("snmpset", name, "i", value)

    def status_after(name, value):
        call("snmpset", name, "i", value)
        return call("snmpget", port(1))[port(1)]

    refused(channel(1), 5)
    refused(port(1), 4)
    assert status_after(port(1), 5) == "3"
    refused(port(1), 1)
    refused(port(3), 28)
    assert status_after(port(3), 29) == "2"
    assert status_after(port(1), 1) == "1"
    refused(port(3), 29)
    refused(port(1), 6)  # It is in service.
    call("snmpset", channel(1), "i", 5)
    call("snmpset", port(32), "i", 6)
    refused(port(1), 6)  # It has a channel.
    call("snmpset", channel(1), "i", 6)
    assert "No Such" in status_after(port(1), 6)
    assert list(call("snmpwalk", EVENTS).values())[-1] == f"{OLD}.3.0.5"
    assert node.state() == {}
