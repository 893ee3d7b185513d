"""halvisor-netconf, and two clients for it: ncclient, and OpenSSH's."""

import os
import re
import select
import subprocess
from pathlib import Path
from typing import Any
from xml.etree import ElementTree

from ncclient import manager  # type: ignore[import]

from rig.address import LOOPBACK, Address
from rig.halvisor import SANITIZER_REPORT, program
from rig.process import CommandError, Process, run
from rig.wait import TIMEOUT

BASE = "urn:ietf:params:xml:ns:netconf:base:1.0"
HALVISOR = "urn:halvisor:yang:halvisor"
OF_CONFIG = "urn:onf:config:yang"
END = b"]]>]]>"


def make_key(path: Path, kind: str = "ed25519") -> str:
    """Returns the line of the public key."""
    run("ssh-keygen", "-q", "-t", kind, "-N", "", "-f", path)
    return Path(f"{path}.pub").read_text().strip()


def hello(version: str) -> bytes:
    return (f'<hello xmlns="{BASE}"><capabilities><capability>'
            f"urn:ietf:params:netconf:base:{version}"
            f"</capability></capabilities></hello>").encode() + END


class NetconfServer(Process):
    """Both clients pin the host key, whose .pub file is 'public_key'."""

    def __init__(self, config_file: Path, address: Address,
                 public_key: Path | None = None) -> None:
        folder = config_file.parent
        super().__init__([program("halvisor-netconf"), config_file],
                         folder / "netconf.log",
                         {"UBSAN_OPTIONS": "print_stacktrace=1"})
        self.wait_for_log("halvisor-netconf is running")
        self.port = address.port
        public_key = public_key or folder / "state/netconf_host_key.pub"
        kind, self.host_key = public_key.read_text().split()[:2]
        self.known_hosts = folder / "known_hosts"
        self.known_hosts.write_text(
            f"[{LOOPBACK}]:{self.port} {kind} {self.host_key}\n")

    def ncclient(self, user: str, key: Path) -> Any:
        return manager.connect(
            host=LOOPBACK, port=self.port, username=user,
            key_filename=str(key), hostkey_b64=self.host_key,
            allow_agent=False, look_for_keys=False, timeout=TIMEOUT)

    def ssh_command(self, user: str, key: Path) -> list[str]:
        return ["ssh", "-F", "none", "-p", str(self.port), "-i", str(key),
                "-oBatchMode=yes", "-oIdentitiesOnly=yes",
                "-oIdentityAgent=none", "-oKexAlgorithms=curve25519-sha256",
                f"-oUserKnownHostsFile={self.known_hosts}",
                "-l", user, LOOPBACK]

    def finish(self) -> None:
        """Stops it, and raises unless all was well to the end."""
        status = self.stop()
        log = self.log()
        if (status or SANITIZER_REPORT.search(log) or "process failed" in log
                or "cannot show" in log):
            raise CommandError(f"halvisor-netconf ended badly, with status "
                               f"{status}:\n{log[-8000:]}")


class RpcError(Exception):
    def __init__(self, error: ElementTree.Element) -> None:
        self.element = error
        self.tag = error.findtext("{*}error-tag")
        self.message = error.findtext("{*}error-message", "")
        super().__init__(f"{self.tag}: {self.message}")


class SshSession:
    """NETCONF through 'ssh -s'. With no version, it says no hello."""

    def __init__(self, command: list[str], version: str | None = "1.1") -> None:
        self.child = subprocess.Popen(
            [*command, "-s", "netconf"], stdin=subprocess.PIPE,
            stdout=subprocess.PIPE, stderr=subprocess.PIPE)
        self.chunked = False
        self.input = b""
        try:
            self.hello = self.receive()
        except EOFError:
            raise EOFError(self.close()) from None
        self.id = self.hello.findtext("{*}session-id")
        if version:
            self.write(hello(version))
            self.chunked = version == "1.1"

    def write(self, data: bytes) -> None:
        assert self.child.stdin
        self.child.stdin.write(data)
        self.child.stdin.flush()

    def send(self, text: str) -> None:
        data = text.encode()
        self.write(b"\n#%d\n%s\n##\n" % (len(data), data) if self.chunked
                   else data + END)

    def receive(self) -> ElementTree.Element:
        """Raises EOFError once the session has ended."""
        assert self.child.stdout
        end = b"\n##\n" if self.chunked else END
        while end not in self.input:
            if not select.select([self.child.stdout], [], [], TIMEOUT)[0]:
                raise TimeoutError("no NETCONF message")
            if not (more := os.read(self.child.stdout.fileno(), 1 << 16)):
                raise EOFError
            self.input += more
        message, self.input = self.input.split(end, 1)
        return ElementTree.fromstring(
            re.sub(rb"\n#\d+\n", b"", message) if self.chunked else message)

    def reply(self) -> ElementTree.Element:
        """The <ok> or <data> of the next reply. Raises RpcError."""
        content = self.receive()[0]
        if content.tag == f"{{{BASE}}}rpc-error":
            raise RpcError(content)
        return content

    def call(self, operation: str) -> ElementTree.Element:
        self.send(f'<rpc message-id="1" xmlns="{BASE}" xmlns:nc="{BASE}">'
                  f"{operation}</rpc>")
        return self.reply()

    def get(self, subtree: str | None = None,
            state: bool = False) -> ElementTree.Element:
        chosen = "" if subtree is None else f"<filter>{subtree}</filter>"
        return self.call(
            f"<get>{chosen}</get>" if state else
            f"<get-config><source><running/></source>{chosen}</get-config>")

    def edit(self, config: str, options: str = "") -> None:
        self.call(f"<edit-config><target><running/></target>{options}"
                  f"<config>{config}</config></edit-config>")

    def close(self) -> str:
        """Returns what ssh wrote to its standard error."""
        if self.child.returncode is not None:
            return ""
        return self.child.communicate(timeout=TIMEOUT)[1].decode()
