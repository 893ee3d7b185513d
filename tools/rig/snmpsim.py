"""Debian's snmpsim, which serves a recording of a real device."""

import os
import shutil
import tempfile
from pathlib import Path
from typing import Any

from rig.address import LOOPBACK, free_port
from rig.process import Process


class Snmpsim(Process):
    """'options' are more of snmpsimd's, such as for a version 3 user."""

    def __init__(self, recording: Path, *options: str) -> None:
        # It will not run as root, so it needs a folder that anyone can use.
        self._folder = Path(tempfile.mkdtemp(prefix="snmpsim-"))
        self._folder.chmod(0o777)
        (self._folder / "data").mkdir()
        # The file's name is the community, or in version 3 the context.
        shutil.copyfile(recording, self._folder / "data/public.snmprec")
        self.port = free_port()
        user = [] if os.getuid() else [
            "setpriv", "--reuid=nobody", "--regid=nogroup", "--clear-groups",
            "--pdeathsig", "KILL"]
        super().__init__(
            [*user, "snmpsimd", f"--data-dir={self._folder}/data",
             f"--cache-dir={self._folder}/cache", *options,
             f"--agent-udpv4-endpoint={LOOPBACK}:{self.port}"],
            self._folder / "snmpsim.log", {"HOME": str(self._folder)})
        self.wait_for_log("Listening at")

    def config(self) -> dict[str, Any]:
        """The "snmp" section for halvisor."""
        return {"host": LOOPBACK, "port": self.port, "community": "public"}

    def close(self) -> None:
        self.kill()
        shutil.rmtree(self._folder)
