"""Network namespaces, cables and hosts, for use inside a demo's namespaces."""

import re
from pathlib import Path

from rig.process import Process, attempt, run
from rig.wait import TIMEOUT

# Room for a full frame under several tags.
MTU = 1600


class Namespace:
    """A network namespace, which lasts as long as its 'holder' process."""

    def __init__(self, name: str, folder: Path) -> None:
        self.name = name
        self.holder = Process(
            ["unshare", "--net", "sh", "-c", "echo ready; exec sleep inf"],
            folder / f"namespace-{name}.log")
        self.holder.wait_for_log("ready")
        self.prefix = ["nsenter", f"--net=/proc/{self.holder.pid}/ns/net"]
        self.run("ip", "link", "set", "lo", "up")

    def run(self, *command: object) -> str:
        return run(*self.prefix, *command)


def cable(a: Namespace | None, a_name: str, b: Namespace | None,
          b_name: str) -> None:
    """Makes a veth pair. None stands for the namespace of the switches."""
    def where(namespace: Namespace | None) -> list[object]:
        return ["netns", namespace.holder.pid] if namespace else []

    run("ip", "link", "add", a_name, *where(a), "mtu", MTU, "type", "veth",
        "peer", "name", b_name, *where(b), "mtu", MTU)
    for namespace, name in (a, a_name), (b, b_name):
        prefix = namespace.prefix if namespace else []
        # With no IPv6 address, an interface is silent until it is used.
        attempt(*prefix, "ip", "link", "set", name, "addrgenmode", "none")
        run(*prefix, "ip", "link", "set", name, "up")


class Host(Namespace):
    """A machine with one interface, at 10.0.0.NUMBER/24."""

    def __init__(self, name: str, folder: Path, number: int) -> None:
        super().__init__(name, folder)
        self.ip = f"10.0.0.{number}"
        self.mac = f"02:00:00:00:00:{number:02x}"

    def plug(self, peer: Namespace | None, interface: str) -> None:
        """Cables it to a new interface of 'peer'."""
        cable(self, "eth0", peer, interface)
        self.run("ip", "link", "set", "eth0", "address", self.mac, "mtu", 1500)
        self.run("ip", "address", "add", f"{self.ip}/24", "dev", "eth0")
        # Nothing on a veth would fill in the checksums.
        self.run("ethtool", "-K", "eth0", "tx", "off")

    def remember(self, other: "Host") -> None:
        """Makes it need no ARP to send to 'other'."""
        self.run("ip", "neighbour", "replace", other.ip, "lladdr", other.mac,
                 "dev", "eth0", "nud", "permanent")

    def ping(self, other: "Host", count: int = 1, wait: float = 1) -> int:
        """Sends 'count' pings, and returns how many were answered."""
        result = attempt(*self.prefix, "ping", "-nq", "-c", count, "-i", 0.05,
                         "-W", wait, other.ip)
        return _answers(result.stdout + result.stderr)

    def reaches(self, other: "Host") -> bool:
        """Pings until there is an answer, or clearly will be none."""
        result = attempt(*self.prefix, "ping", "-nq", "-c", 1, "-i", 0.2,
                         "-w", int(TIMEOUT), other.ip)
        return _answers(result.stdout + result.stderr) > 0

    def pings_received(self) -> int:
        return self._icmp_count("InEchos")

    def replies_received(self) -> int:
        return self._icmp_count("InEchoReps")

    def _icmp_count(self, name: str) -> int:
        text = Path(f"/proc/{self.holder.pid}/net/snmp").read_text()
        names, values = re.findall(r"^Icmp: (.*)", text, re.MULTILINE)
        return int(dict(zip(names.split(), values.split()))[name])


def _answers(report: str) -> int:
    found = re.search(r"(\d+) received", report)
    if not found:
        raise RuntimeError(f"ping did not run: {report}")
    return int(found[1])
