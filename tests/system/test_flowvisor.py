"""halvisor import-flowvisor, and what its result then does."""

import json
import re

from rig.address import Address
from rig.client import Client
from rig.halvisor import program
from rig.process import attempt, run


def import_checked(saved, folder):
    """Returns the configuration, and the warnings."""
    result = attempt(program(), "import-flowvisor", saved)
    assert result.returncode == 0, result.stderr
    (folder / "imported.json").write_text(result.stdout)
    run(program(), "check", folder / "imported.json")

    warnings = re.findall(r"^// Warning: (.*)", result.stdout, re.MULTILINE)
    assert all(warning in result.stderr for warning in warnings)
    text = re.sub(r"//.*", "", result.stdout)
    return json.loads(re.sub(r",(\s*[]}])", r"\1", text)), "\n".join(warnings)


def frame(ethertype):
    return bytes.fromhex(f"020000000002020000000001{ethertype:04x}") + bytes(46)


def test_a_file_that_flowvisor_saved(shared_data, tmp_path):
    config, warnings = import_checked(
        shared_data / "flowvisor/dev-0.9-saved.json", tmp_path)
    assert config["listen"] == ["ptcp:6633:127.0.0.1"]
    assert list(config["slices"]) == ["tenant1", "tenant2"]
    tenant = config["slices"]["tenant2"]
    assert tenant["controllers"] == ["tcp:localhost:54322"]
    assert tenant["switches"] == [{"backend": "*", "flowspace": [
        {"ports": port, "eth_src": source}
        for source in ("00:00:00:00:00:01", "00:01:00:00:00:01")
        for port in "13"]}]
    assert warnings.count("no port 0") == 2
    assert "PLACEHOLDER" not in (tmp_path / "imported.json").read_text()


def test_packets_go_where_they_went(ovs, halvisor, cleanup, tmp_path):
    bridge = ovs.add_bridge("1.0")
    listen = Address.free()
    controllers = {"production": Address.free(), "trial": Address.free()}
    (tmp_path / "saved.json").write_text(json.dumps({
        "flowvisor": [{"listen_port": listen.port}],
        "Slice": [{"name": name, "controller_hostname": "127.0.0.1",
                   "controller_port": address.port}
                  for name, address in controllers.items()],
        "FlowSpaceRule": [
            {"dpid": "all_dpids", "priority": 1, "wildcards": 0x3fffff,
             "slice_action": [{"production": 7}]},
            {"dpid": f"{bridge.dpid:x}", "priority": 9, "wildcards": 0x3fffef,
             "dl_type": 0x88b5 - 0x10000, "slice_action": [{"trial": 7}]}]}))
    config, _ = import_checked(tmp_path / "saved.json", tmp_path)

    listeners = [cleanup.enter_context(address.listen())
                 for address in controllers.values()]
    halvisor(config)
    bridge.dial(listen)
    for listener, port in zip(listeners, (2, 3)):
        client = Client.accept(listener, "1.0")
        cleanup.callback(client.close)
        client.apply(client.flow_mod({"in_port": 1}, [client.output(port)]))

    assert bridge.forward(1, frame(0x88b6)) == {2: [frame(0x88b6)]}
    assert bridge.forward(1, frame(0x88b5)) == {3: [frame(0x88b5)]}


def test_another_kind_of_file_is_refused(tmp_path):
    (tmp_path / "other.json").write_text('{"slices": {}}')
    result = attempt(program(), "import-flowvisor", tmp_path / "other.json")
    assert (result.returncode, result.stdout) == (1, "")
    assert "other.json" in result.stderr and "FlowVisor" in result.stderr
