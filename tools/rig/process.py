"""Running other programs, none of which may outlive ours."""

import os
import shlex
import signal
import subprocess
from pathlib import Path
from typing import Mapping, Sequence

from rig.wait import TIMEOUT, wait_until

ROOT = Path(__file__).resolve().parents[2]
SYSTEM_PATH = "/usr/sbin:/usr/bin:/sbin:/bin"

Command = Sequence[object]


class CommandError(Exception):
    """A program failed. The text includes what it printed."""


def _environment(extra: Mapping[str, str] | None) -> dict[str, str]:
    return {**os.environ, "PATH": SYSTEM_PATH,
            "PYTHONPATH": str(ROOT / "tools"), **(extra or {})}


def attempt(*command: object, stdin: str = "", timeout: float = 2 * TIMEOUT,
            env: Mapping[str, str] | None = None
            ) -> "subprocess.CompletedProcess[str]":
    """Runs a command to its end, whatever its exit status."""
    return subprocess.run([str(word) for word in command], input=stdin,
                          capture_output=True, text=True, errors="replace",
                          timeout=timeout, env=_environment(env))


def run(*command: object, stdin: str = "", timeout: float = 2 * TIMEOUT,
        env: Mapping[str, str] | None = None) -> str:
    """Returns the standard output of a command that must succeed."""
    result = attempt(*command, stdin=stdin, timeout=timeout, env=env)
    if result.returncode:
        raise CommandError(f"{shlex.join(result.args)} exited with "
                           f"{result.returncode}:\n"
                           f"{result.stdout}{result.stderr}")
    return result.stdout


class Process:
    """A program in the background, whose output goes to a file."""

    def __init__(self, command: Command, log_file: Path,
                 env: Mapping[str, str] | None = None) -> None:
        self.log_file = log_file
        self.name = log_file.stem
        with open(log_file, "wb") as log:
            # In a session of its own, so that Ctrl-C reaches only us, and we
            # stop things in order.
            self._child = subprocess.Popen(
                ["setpriv", "--pdeathsig", "KILL", *map(str, command)],
                stdin=subprocess.DEVNULL, stdout=log, stderr=log,
                env=_environment(env), start_new_session=True)
        self.pid = self._child.pid

    def log(self) -> str:
        return self.log_file.read_text(errors="replace")

    def running(self) -> bool:
        return self._child.poll() is None

    def wait_for_log(self, text: str, count: int = 1,
                     timeout: float = TIMEOUT) -> None:
        """Waits until 'text' is in the log 'count' times."""
        def logged() -> bool:
            was_running = self.running()
            if self.log().count(text) >= count:
                return True
            if not was_running:
                raise CommandError(f"{self.name} exited before it logged "
                                   f"'{text}':\n{self.log()}")
            return False

        wait_until(logged, f"{self.name} to log '{text}'", timeout)

    def signal(self, number: int) -> None:
        self._child.send_signal(number)

    def pause(self) -> None:
        self.signal(signal.SIGSTOP)
        os.waitid(os.P_PID, self.pid, os.WSTOPPED | os.WEXITED | os.WNOWAIT)

    def resume(self) -> None:
        self.signal(signal.SIGCONT)

    def kill(self) -> None:
        self._child.kill()
        self._child.wait()

    def stop(self) -> int:
        """Asks it to end, insists if need be, and returns its exit status."""
        # In this order: a late SIGCONT hangs LeakSanitizer's check at exit.
        self.resume()
        self._child.terminate()
        try:
            self._child.wait(TIMEOUT)
        except subprocess.TimeoutExpired:
            self.kill()
        return self._child.returncode
