"""A private etcd cluster on loopback, and halvisor nodes on it."""

import json
from pathlib import Path
from typing import Any, Sequence

from rig.address import LOOPBACK, Address
from rig.halvisor import Config, Halvisor
from rig.process import Process, run
from rig.wait import wait_until


class Etcd:
    """'tls' is the files of a key, its certificate and the clients' authority.
    """

    def __init__(self, folder: Path, members: int = 1,
                 tls: Sequence[str] = ()) -> None:
        folder.mkdir(parents=True, exist_ok=True)
        self.folder = folder
        self._tls = tls
        scheme = "https" if tls else "http"
        self.urls = [f"{scheme}://{LOOPBACK}:{Address.free().port}"
                     for _ in range(members)]
        self._peers = [f"http://{LOOPBACK}:{Address.free().port}"
                       for _ in range(members)]
        self.members = [self._spawn(index) for index in range(members)]
        for member in self.members:
            member.wait_for_log("client requests on")

    def _spawn(self, index: int) -> Process:
        everyone = ",".join(f"m{i}={url}" for i, url in enumerate(self._peers))
        files = zip(("key-file", "cert-file", "trusted-ca-file"), self._tls)
        return Process([
            "etcd", f"--name=m{index}", f"--data-dir={self.folder}/m{index}",
            f"--listen-client-urls={self.urls[index]}",
            f"--advertise-client-urls={self.urls[index]}",
            f"--listen-peer-urls={self._peers[index]}",
            f"--initial-advertise-peer-urls={self._peers[index]}",
            f"--initial-cluster={everyone}", "--auto-compaction-retention=1m",
            *(f"--{option}={path}" for option, path in files),
            *(["--client-cert-auth"] if self._tls else [])],
            self.folder / f"etcd{index}.log")

    def restart(self, index: int) -> None:
        self.members[index].kill()
        self.members[index] = self._spawn(index)

    def stop(self) -> None:
        for member in self.members:
            member.kill()

    def ctl(self, *words: object) -> Any:
        return json.loads(run("etcdctl", "--endpoints", ",".join(self.urls),
                              "--command-timeout=30s", "-w", "json", *words))

    def node_config(self, config: Config, node: str, **keys: object) -> Config:
        return {**config, "cluster": {"etcd": self.urls, "node": node, **keys}}


def served_by(node: Halvisor) -> set[str]:
    """The backends that a node serves."""
    return {name for unit in node.manage("show", "owners")
            if unit["served_here"] for name in unit["backends"]}


def wait_serving(nodes: Sequence[Halvisor], backend: str) -> Halvisor:
    """Returns the node that serves the backend."""
    return wait_until(
        lambda: next((n for n in nodes if backend in served_by(n)), None),
        f"a node to serve {backend}")
