"""halvisor as it is installed, away from the checkout and the build."""

import json
import re
import shlex
from contextlib import ExitStack
from pathlib import Path
from typing import Sequence

from rig.address import Address
from rig.client import Client
from rig.ovs import OpenVSwitch
from rig.process import CommandError, Process, run

FRAME = bytes.fromhex("020000000002 020000000001 88b5") + bytes(46)


def unit_command(unit: Path, key: str) -> list[str]:
    """The words of a systemd unit's ExecStart or ExecReload."""
    return shlex.split(re.findall(rf"^{key}=(.*)", unit.read_text(), re.M)[0])


def prove_forwarding(ovs: OpenVSwitch, file: Path, start: Sequence[object],
                     reload: Sequence[object], log: Path,
                     **top_level: object) -> None:
    """Starts the proxy with no tenant, adds one to 'file' and reloads, and has
    its controller write a rule. Raises unless the switch then forwards."""
    bridge = ovs.add_bridge("1.3")
    config = dict(top_level, backends={"edge": bridge.backend()})
    file.write_text(json.dumps(config))
    with ExitStack() as stack:
        proxy = Process(["env", "--chdir=/", *start], log)
        stack.callback(proxy.kill)
        proxy.wait_for_log("backend edge is up")

        address = Address.free()
        config["slices"] = {"red": {"switches": [
            {"backend": "edge", "listen": address.passive,
             "flowspace": [{"ports": "1-2"}]}]}}
        file.write_text(json.dumps(config))
        run(*reload)

        client = Client.dial(address, "1.3")
        stack.callback(client.close)
        before = bridge.forward(1, FRAME)
        client.apply(client.flow_mod({"in_port": 1}, [client.output(2)]))
        after = bridge.forward(1, FRAME)
        if before or after != {2: [FRAME]}:
            raise CommandError(f"the switch sent {before} before the rule, "
                               f"and {after} after it")
        if proxy.stop() or re.search("warning|error", proxy.log(), re.I):
            raise CommandError(f"halvisor had trouble:\n{proxy.log()}")
