"""The fixtures of the system tests. docs/testing.md shows them in use."""

import os
import signal
from contextlib import ExitStack
from pathlib import Path

import pytest

from rig.address import Address
from rig.client import Client
from rig.fake_switch import FakeSwitch
from rig.halvisor import Halvisor, whole_switch
from rig.ovs import OpenVSwitch

LONGEST_TEST = 300


def pytest_addoption(parser):
    parser.addoption("--seeds", type=int, default=2, metavar="N",
                     help="how many seeds the differential tests try")


def pytest_generate_tests(metafunc):
    """A test with the argument 'differential_seed' runs for each of --seeds."""
    if "differential_seed" in metafunc.fixturenames:
        metafunc.parametrize("differential_seed",
                             range(metafunc.config.getoption("seeds")))


@pytest.fixture(autouse=True)
def watchdog():
    """Echoes keep a socket from timing out, so a wait on one could be for ever.
    """
    def give_up(number, frame):
        raise TimeoutError(f"the test took over {LONGEST_TEST} s")

    signal.signal(signal.SIGALRM, give_up)
    signal.alarm(LONGEST_TEST)
    yield
    signal.alarm(0)


@pytest.fixture(scope="session")
def ovs_instances():
    instances = []
    yield instances
    for instance in instances:
        instance.stop()


@pytest.fixture
def ovs(ovs_instances):
    """Open vSwitch. The bridges that a test adds go when it ends."""
    if not ovs_instances or not ovs_instances[-1].process.running():
        ovs_instances.append(OpenVSwitch())
    yield ovs_instances[-1]
    ovs_instances[-1].remove_bridges()


@pytest.fixture
def cleanup():
    with ExitStack() as stack:
        yield stack


@pytest.fixture
def halvisor(tmp_path):
    """halvisor(config) runs it. An unclean end fails the test."""
    started = []

    def start(config, folder=None):
        folder = folder or tmp_path / f"halvisor{len(started)}"
        started.append(Halvisor(config, folder))
        return started[-1]

    yield start
    with ExitStack() as stack:
        for process in started:
            print(process.log()[-8000:])  # pytest shows it on failure.
            stack.callback(process.finish)


@pytest.fixture
def virtual_switch(halvisor):
    """virtual_switch(device, **slice_keys) puts halvisor in front of a bridge
    or a fake switch, and returns the address for controllers to dial."""
    def start(device, **slice_keys):
        address = Address.free()
        config = whole_switch(device.backend(), address, **slice_keys)
        halvisor(config).wait_up()
        return address

    return start


@pytest.fixture
def connect(cleanup):
    """connect(address, version) returns a Client that has said hello."""
    def dial(address, version="1.3", hello=True):
        client = Client.dial(address, version, hello)
        cleanup.callback(client.close)
        return client

    return dial


@pytest.fixture
def fake_switch(cleanup):
    """fake_switch(version, ...) returns a listening FakeSwitch."""
    def start(*arguments, **keys):
        switch = FakeSwitch(*arguments, **keys)
        cleanup.callback(switch.close)
        return switch

    return start


@pytest.fixture(scope="session")
def shared_data():
    """The folder of other projects' test data. Skips the test without it."""
    folder = os.environ.get("HALVISOR_TEST_DATA")
    if not folder or not Path(folder).is_dir():
        pytest.skip("HALVISOR_TEST_DATA does not name a folder")
    return Path(folder)
