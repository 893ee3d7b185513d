"""halvisor against plain Open vSwitch. --seeds sets how long to look."""

import re

import pytest

from rig import wire
from rig.differential.compare import Difference, Subject, compare
from rig.differential.departures import Departure
from rig.differential.faulty import error_numbers, faults
from rig.differential.profile import Profile
from rig.process import ROOT

every_version = pytest.mark.parametrize("above", wire.VERSIONS)


@every_version
@pytest.mark.parametrize("below", wire.VERSIONS)
def test_a_whole_switch(ovs, virtual_switch, connect, above, below,
                        differential_seed):
    bridge = ovs.add_bridge(below)
    subject = Subject(connect(virtual_switch(bridge), above), bridge)
    # Each pair of versions gets its own requests.
    seed = 100 * differential_seed + int(above[-1] + below[-1])
    agreed = compare(ovs, subject, Profile.between(above, below), seed)
    assert agreed["FlowStats"] and agreed["Frame"] + agreed["PacketIn"]


@every_version
def test_each_fault_gets_the_specified_error(ovs, virtual_switch, connect,
                                             above):
    subject = connect(virtual_switch(ovs.add_bridge()), above)
    reference = connect(ovs.add_bridge(above).address, above)
    for fault, same in zip(faults(subject, 1), faults(reference, 1)):
        request = subject.encode(fault.message)
        [error] = subject.errors(request)
        specified = error_numbers(subject, fault.error)
        assert (error.type, error.code) == specified, fault.name
        assert error.data[:64] == request[:64], fault.name

        answer = [(e.type, e.code) for e in reference.errors(same.message)]
        assert (answer != [specified]) == bool(fault.departure), fault.name
    assert subject.flows() == []


class LosesFrames(Subject):
    def sent(self):
        return {port: frames for port, frames in super().sent().items()
                if port != 2}


class LosesRules(Subject):
    def adapt(self, request):
        if request[1] == wire.FLOW_MOD and request[7] % 16 == 0:
            return request[:1] + bytes([wire.ECHO_REPLY]) + request[2:]
        return super().adapt(request)


class LosesEvents(Subject):
    def settle(self):
        super().settle()
        self.client.take_events(wire.PACKET_IN)


@pytest.mark.parametrize("broken, noticed", [
    (LosesFrames, "only Open vSwitch: Frame"), (LosesRules, "only"),
    (LosesEvents, "only Open vSwitch: PacketIn")])
def test_the_comparison_can_fail(ovs, virtual_switch, connect, broken, noticed):
    bridge = ovs.add_bridge("1.0")
    subject = broken(connect(virtual_switch(bridge), "1.0"), bridge)
    with pytest.raises(Difference, match=noticed):
        compare(ovs, subject, Profile.between("1.0", "1.0"), 0)


def test_each_departure_is_used_and_documented():
    names = {departure.name for departure in Departure}
    code = "".join(path.read_text()
                   for path in ROOT.glob("tools/rig/differential/*.py"))
    page = (ROOT / "docs/openflow-differences.md").read_text()
    assert set(re.findall(r"Departure\.(\w+)", code)) == names
    assert set(re.findall(r"^\| `(\w+)` \|", page, re.MULTILINE)) == names
