"""What a scenario works with. rig.launcher runs this in its own namespaces."""

import importlib
import itertools
import os
import shlex
import signal
import sys
import traceback
from contextlib import ExitStack
from pathlib import Path
from typing import Iterable

from rig.address import Address
from rig.halvisor import Config, Halvisor, program
from rig.network import Host, Namespace
from rig.ofctl import protocol_names
from rig.ovs import Bridge, OpenVSwitch
from rig.process import SYSTEM_PATH, Command, Process, run

# Tells the launcher that the scenario is over and stays up.
KEPT = "\0kept"


def write_script(path: Path, text: str) -> None:
    path.write_text(f"#!/bin/sh\n{text}\n")
    path.chmod(0o755)


class Demo:
    """Starts the parts of a scenario, and tells its story."""

    def __init__(self, folder: Path, cleanup: ExitStack) -> None:
        self.folder = folder
        self.cleanup = cleanup
        self.checks = 0
        self.failures = 0
        self.suggestions: list[tuple[str, str]] = []
        self.processes: list[Process] = []
        self._host_numbers = itertools.count(1)
        (folder / "bin").mkdir()
        (folder / "bin" / "halvisor").symlink_to(program())
        run("ip", "link", "set", "lo", "up")
        self.ovs = OpenVSwitch()
        cleanup.callback(self.ovs.stop)

    def heading(self, text: str) -> None:
        print(f"\n== {text}")

    def say(self, *lines: str) -> None:
        for line in lines:
            print(f"   {line}".rstrip())

    def check(self, held: object, claim: str) -> None:
        """The demo exits with 0 only if every claim held."""
        self.checks += 1
        self.failures += not held
        self.say(f"{'ok  ' if held else 'FAIL'}  {claim}")

    def suggest(self, purpose: str, command: str) -> None:
        """A command for --keep to print. A host's name runs one on it."""
        self.suggestions.append((purpose, command))

    def start(self, name: str, command: Command,
              namespace: Namespace | None = None) -> Process:
        """Runs a program until the demo ends."""
        prefix = namespace.prefix if namespace else []
        process = Process([*prefix, *command], self.folder / f"{name}.log")
        self.cleanup.callback(process.stop)
        self.processes.append(process)
        return process

    def simulator(self, name: str, arguments: Iterable[object],
                  namespace: Namespace | None = None) -> Process:
        """Runs tools/simulators/NAME.py."""
        command = [sys.executable, "-Pm", f"simulators.{name}", *arguments]
        return self.start(f"{name}-{len(self.processes)}", command, namespace)

    def namespace(self, name: str) -> Namespace:
        namespace = Namespace(name, self.folder)
        self._adopt(namespace)
        return namespace

    def host(self, name: str, bridge: Bridge | None = None,
             port: int = 0) -> Host:
        """A new host, cabled to a port of 'bridge' if there is one."""
        host = Host(name, self.folder, next(self._host_numbers))
        self._adopt(host)
        if bridge:
            host.plug(None, bridge.port_name(port))
            bridge.attach(port, bridge.port_name(port))
        return host

    def _adopt(self, namespace: Namespace) -> None:
        self.cleanup.callback(namespace.holder.kill)
        write_script(self.folder / "bin" / namespace.name,
                     f'exec {shlex.join(namespace.prefix)} "$@"')

    def learning_controller(self, name: str, version: str,
                            *options: str) -> Address:
        """Starts an unmodified ovs-testcontroller, which listens."""
        address = Address.free()
        self.start(name, ["ovs-testcontroller", "-O", protocol_names(version),
                          f"--unixctl={self.folder}/{name}.control",
                          "--max-idle=permanent", "-vsyslog:off", *options,
                          address.passive])
        return address

    def halvisor(self, config: Config, name: str = "halvisor") -> Halvisor:
        process = Halvisor(config, self.folder / name)
        self.cleanup.callback(process.finish)
        self.processes.append(process)
        return process

    def show_logs(self) -> None:
        for process in self.processes:
            self.heading(f"The end of the log of {process.name}")
            self.say(*process.log().splitlines()[-20:])

    def keep(self) -> None:
        """Prints what to try, and waits to be taken down."""
        path = shlex.quote(f"{self.folder}/bin:{SYSTEM_PATH}")
        write_script(self.folder / "bin" / "with-environment",
                     f"export PATH={path}\n"
                     f"export OVS_RUNDIR={shlex.quote(str(self.ovs.folder))}\n"
                     'exec "$@"')
        self.heading("It is still up. Things to try")
        enter = shlex.quote(f"{self.folder}/enter")
        for purpose, command in (*self.suggestions, ("Open a shell", "bash")):
            self.say(f"# {purpose}", f"{enter} {command}")
        self.say("# Take it all down", shlex.quote(f"{self.folder}/down"))

        signal.pthread_sigmask(signal.SIG_BLOCK, [signal.SIGTERM])
        print(KEPT)
        with open(self.folder / "demo.log", "w") as log:
            os.dup2(log.fileno(), sys.stdout.fileno())
            os.dup2(log.fileno(), sys.stderr.fileno())
        signal.sigwait([signal.SIGTERM])


def main(scenario: str, folder: str, ending: str) -> int:
    with ExitStack() as cleanup:
        demo = Demo(Path(folder), cleanup)
        try:
            importlib.import_module(f"scenarios.{scenario}").run(demo)
        except Exception:
            traceback.print_exc()
            demo.check(False, "the scenario ran to its end")
        if demo.failures:
            demo.show_logs()
            print(f"\n{demo.failures} of {demo.checks} checks FAILED.")
            return 1
        if ending == "keep":
            print(f"\nAll {demo.checks} checks held.")
            demo.keep()
    print(f"\nAll {demo.checks} checks held, and everything is taken down.")
    return 0


if __name__ == "__main__":
    sys.exit(main(*sys.argv[1:]))
