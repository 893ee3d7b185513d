"""The nxp and netfpga drivers on their chips' models, between veth pairs."""

import pytest

from rig.agent import private_network
from rig.chip import Chip
from rig.halvisor import program
from rig.network import cable
from rig.process import run
from test_demo import DEMO, env  # noqa: F401


@pytest.mark.parametrize("scenario, tables", [
    ("nxp", ["acl", "mac"]), ("netfpga", ["exact", "wildcard"])])
def test_demo(env, scenario, tables):  # noqa: F811
    output = run(DEMO, scenario, env=env, timeout=600)
    assert "checks held" in output and "FAIL  " not in output
    assert "flattened rules are in hardware" in output
    for table in tables:
        assert f"is in the {table} table" in output


@pytest.mark.parametrize("kind, prefix, options, tables", [
    ("nxp", "swp", ["-omac_ports=2", "-obridge=hv0"], ["acl", "mac"]),
    ("netfpga", "nf2c", [], ["exact", "wildcard"])], ids=["nxp", "netfpga"])
def test_conformance(kind, prefix, options, tables, cleanup, tmp_path):
    try:
        cleanup.enter_context(private_network())
    except PermissionError:
        pytest.skip("this user may make no network namespace")
    numbers = range(1, 5)
    for number in numbers:
        cable(None, f"wire{number}", None, f"far{number}")
    chip = Chip(kind, prefix, [f"wire{number}" for number in numbers], tmp_path)
    cleanup.callback(chip.stop)

    output = run(*chip.command(
        program("halvisor-driver-check"), "--fill", 40, *options, kind,
        *(f"{number}={port},far{number}"
          for number, port in zip(numbers, chip.ports))), timeout=600)
    print(output)
    for table in tables:
        assert table in output
