"""The management socket, spoken to directly."""

import json
import os
import socket

from rig.wait import TIMEOUT


class Control:
    def __init__(self, proxy, state_dir="state"):
        folder = os.open(proxy.config_file.parent / state_dir, os.O_PATH)
        self.socket = socket.socket(socket.AF_UNIX)
        self.socket.settimeout(TIMEOUT)
        try:
            self.socket.connect(f"/proc/self/fd/{folder}/control")
        finally:
            os.close(folder)
        self.lines = self.socket.makefile("rb")

    def __enter__(self):
        return self

    def __exit__(self, *exception):
        self.lines.close()
        self.socket.close()

    def send(self, verb, **arguments):
        request = {"verb": verb, "arguments": arguments}
        self.socket.sendall(json.dumps(request).encode() + b"\n")

    def reply(self):
        """The next line, or None once the proxy has hung up."""
        try:
            line = self.lines.readline()
        except ConnectionResetError:
            return None
        return json.loads(line) if line else None

    def result(self):
        """The rest of the replies to a call, put together."""
        items = []
        while "part" in (reply := self.reply()):
            items += reply["part"]
        assert "result" in reply, reply
        return items + reply["result"] if items else reply["result"]

    def call(self, verb, **arguments):
        self.send(verb, **arguments)
        return self.result()

    def error(self, verb, **arguments):
        self.send(verb, **arguments)
        return self.reply()["error"]

    def events(self):
        while True:
            yield from self.reply()["part"]


def pon_config(bridge, red, blue, device="edge", **device_keys):
    """Two slices on four fixed subscribers. Blue has a managed tag."""
    def switch(dpid, address, **keys):
        return [{"backend": "pon", "dpid": dpid, "listen": address.passive,
                 **keys}]

    tails = [{"port": 101 + i, "vlan": 11 + i} for i in range(4)]
    return {
        "backends": {
            device: bridge.backend(**device_keys),
            "pon": {"type": "gepon", "switch": device, "trunk": 1,
                    "uplinks": [2], "tails": tails}},
        "slices": {
            "red": {"limits": {"rules": 50}, "switches": switch(
                "0xa1", red, flowspace=[{"ports": "101-102"},
                                        {"ports": "2", "vlan": "100-101"}])},
            "blue": {"switches": switch(
                "0xb1", blue, flowspace=[{"ports": "103-104"}],
                tag={"vlan": 200, "ports": "2"})}}}
