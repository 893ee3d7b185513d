"""Two simulated ROADMs, west and east, whose lines 1 are joined."""

from rig.address import LOOPBACK, Address, free_port
from rig.circuits import ADD, CircuitClient, plain_port
from rig.ofctl import Ofctl
from simulators.roadm import Card, Network, two_degrees

F1, F2, F3 = 193100, 193200, 193300
CARDS = {"old": Card.ROADM8_C40, "new": Card.ROADM9_C96}
WEST_LASER, EAST_LASER = "west CH-1-11-N", "east CH-1-11-N"


def rule(start, end, frequency=F1):
    return (f"in_port={plain_port(start, frequency)},"
            f"actions=output:{plain_port(end, frequency)}")


class Optics:
    """'slices' maps a name to the keys of its switch on each managed node."""

    def __init__(self, start, cleanup, folder, generation="old", slices=None,
                 managed=("west",), equipment=None, traps=True, **keys):
        self._start, self._cleanup, self.folder = start, cleanup, folder
        self.network = Network()
        self.west, self.east = (
            self.network.add_node(name, generation, each or two_degrees(
                CARDS[generation], (F1, F2, F3, F1 + 50)))
            for name, each in (("west", equipment), ("east", None)))
        self.lines = self.west.equipment["OL-1"], self.east.equipment["OL-1"]
        self.network.lay_fibre(*self.lines)
        cleanup.callback(self.network.start().close)

        self.addresses = {}
        self.config = {"backends": {}, "slices": {}}
        for node in self.network.nodes:
            node.equalize_seconds = 0.001
            node.agent.mib.max_repetitions = 12  # Most columns are short.
            if node.name in managed:
                node.agent.trap_target = (LOOPBACK, free_port()) if traps \
                    else None
                self.config["backends"][node.name] = {
                    "type": "adva",
                    "snmp": node.agent.config(timeout_seconds=9),
                    "poll_seconds": 3600 if traps else 0.05, **keys}
        for name, switch in (slices or {"red": {}}).items():
            self.add_slice(name, **switch)

    def add_slice(self, name, **keys):
        switches = []
        for dpid, backend in enumerate(self.config["backends"], 0xa1):
            address = self.addresses.setdefault((name, backend), Address.free())
            switches.append({"backend": backend, "dpid": dpid,
                             "listen": address.passive, **keys})
        self.config["slices"][name] = {"switches": switches}

    def start(self):
        self.halvisor = self._start(self.config, self.folder / "halvisor")

    def run(self):
        self.start()
        for backend in self.config["backends"]:
            self.halvisor.wait_up(backend)
        return self

    def reload(self):
        self.halvisor.write_config(self.config)
        self.halvisor.manage("reload")

    def client(self, name="red", backend="west"):
        client = CircuitClient(self.addresses[name, backend])
        self._cleanup.callback(client.close)
        return client

    def ofctl(self, name="red", backend="west", version="1.3"):
        return Ofctl(self.addresses[name, backend].active, version)

    def circuits(self, *words):
        rows = self.halvisor.manage("circuit", *(words or ["list"]))
        return {(row["from"], row["to"]): row["state"] for row in rows}

    def light_path(self, frequency=F1):
        """Joins the first transponders, with circuit messages."""
        clients = [self.client("red", name) for name in ("west", "east")]
        for client in clients:
            assert client.change(ADD, (1001, 1, frequency)) is None
            assert client.equalize(1001, 1, frequency) == 0
        return clients

    def is_lit(self):
        return (self.east.sees("CH-1-11-N"), self.west.sees("CH-1-11-N")) == (
            WEST_LASER, EAST_LASER)


def provision_by_hand(node, frequency=F1):
    """Another manager joins the transponder in slot 11 to line 1, one way. It
    uses the ports that are provisioned already."""
    new = node.provisioning.is_new
    code = 148 + (196000 - frequency) // 100
    network, client = (node.equipment[port].channel(frequency).aid
                       for port in ("OM-1-2-N", "OM-1-2-C1"))
    rows = {
        **dict.fromkeys(("OM-1-1-N", "OM-1-1-C", "OM-1-2-N", "OM-1-2-C1",
                         "OM-1-6-N"), {} if new else {"type": 29}),
        "CH-1-11-N": {"type": 2, "channel": code},
        "CH-1-6-C1": {"type": 28, "channel": code},
        **dict.fromkeys((network, client), {"width": 1} if new else {}),
        f"{client},{network}": {"direction": 1, "path_node": 1,
                                **({} if new else {"facility": 2})}}
    for aids, columns in rows.items():
        if "," in aids or aids not in node.state():
            node.write(aids, status=5, **columns)
            node.write(aids, status=1, admin=2 if "," in aids else 3)
    return f"{client},{network}"
