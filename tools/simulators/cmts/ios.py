"""The command line of IOS: its modes, its pager, and the maps of modems.

No public document gives the header of the list of maps, or the texts for a
modem or VLAN that is mapped already. Those here are made up, and as unhelpful
as they could be.
"""

import re
from dataclasses import dataclass
from enum import Enum, auto
from typing import Callable, Iterable, Protocol

INVALID = "% Invalid input detected at '^' marker."
MORE = " --More-- "
LOGIN_TRIES = 3


def dotted(mac: str) -> str:
    digits = mac.replace(":", "")
    return ".".join(digits[start:start + 4] for start in (0, 4, 8))


class Line(Protocol):
    def read(self) -> str:
        """One character. Raises EOFError at the end."""

    def write(self, text: str) -> None:
        ...


@dataclass
class Fault:
    """What happens in place of the commands that match 'pattern'."""
    pattern: str
    says: str = ""
    hangs: bool = False
    hangs_up: bool = False
    takes_effect: bool = False


class Ios:
    """What all sessions share. A test may change it at any time."""

    def __init__(self) -> None:
        self.name = "cmts"
        self.banner = "User Access Verification"
        self.user: str | None = "admin"  # None to ask for a password alone.
        self.password = "open sesame"
        self.enable_password: str | None = None  # None to start enabled.
        self.interfaces = ["GigabitEthernet0/1", "GigabitEthernet0/2"]
        self.maps: dict[str, tuple[str, int]] = {}  # By dotted address.
        self.faults: list[Fault] = []
        self.commands: list[str] = []
        self.passwords_tried: list[str] = []
        self.on_change: Callable[[str], object] = lambda command: None

    def admits(self, user: str | None, password: str) -> bool:
        self.passwords_tried.append(password)
        return (user, password) == (self.user, self.password)


class Mode(Enum):
    USER = auto()
    ENABLED = auto()
    CONFIGURING = auto()


class Complaint(Exception):
    pass


Handler = Callable[[list[str]], Iterable[str] | None]


class Session:
    def __init__(self, ios: Ios, line: Line) -> None:
        self.ios = ios
        self.line = line
        self.mode = Mode.USER if ios.enable_password else Mode.ENABLED
        self.page_length = 24
        self._after_return = False

    def say(self, text: str) -> None:
        self.line.write(text.replace("\n", "\r\n") + "\r\n")

    def ask(self, prompt: str, echo: bool = True) -> str:
        self.line.write(prompt)
        text = ""
        while (key := self._key()) not in "\r\n":
            text += key
            if echo:
                self.line.write(key)
        self.say("")
        return text

    def _key(self) -> str:
        key = self.line.read()
        if self._after_return and key in "\n\0":
            key = self.line.read()
        self._after_return = key == "\r"
        return key

    def log_in(self) -> bool:
        self.say(f"\n{self.ios.banner}\n")
        for _ in range(LOGIN_TRIES):
            user = self.ask("Username: ") if self.ios.user else None
            if self.ios.admits(user, self.ask("Password: ", echo=False)):
                return True
            if user is not None:
                self.say("% Login invalid\n")
        return False

    def run(self) -> None:
        self.say("")
        while True:
            prompt = {Mode.USER: f"{self.ios.name}>",
                      Mode.ENABLED: f"{self.ios.name}#",
                      Mode.CONFIGURING: f"{self.ios.name[:20]}(config)#"}
            if command := self.ask(prompt[self.mode]).strip():
                self.ios.commands.append(command)
                self._page(self._outcome(command))

    def _outcome(self, command: str) -> list[str]:
        for fault in self.ios.faults:
            if re.search(fault.pattern, command):
                if fault.takes_effect:
                    self._execute(command)
                while fault.hangs:
                    self.line.read()
                if fault.hangs_up:
                    raise EOFError
                return fault.says.splitlines()
        return self._execute(command)

    def _page(self, lines: list[str]) -> None:
        size = self.page_length - 1 if self.page_length else len(lines) + 1
        for start in range(0, len(lines), size):
            if start:
                self.line.write(MORE)
                key = self._key()
                self.line.write("".join(c * len(MORE) for c in "\b \b"))
                if key != " ":
                    return
            self.say("\n".join(lines[start:start + size]))

    def _commands(self) -> dict[str, Handler]:
        if self.mode == Mode.CONFIGURING:
            return {"cable dot1q-vc-map": self._map, "end": self._end,
                    "no cable dot1q-vc-map": self._unmap, "exit": self._end}
        common: dict[str, Handler] = {
            "enable": self._enable, "exit": self._exit,
            "terminal length": self._set_length}
        if self.mode == Mode.USER:
            return common
        return {**common, "configure": self._configure,
                "show cable l2-vpn dot1q-vc-map": self._list,
                "show running-config": self._running_config}

    def _execute(self, line: str) -> list[str]:
        command, piped, pattern = line.partition(" | include ")
        words = command.split()
        fitting = {name: handler for name, handler in self._commands().items()
                   if all(map(str.startswith, name.split(), words))}
        try:
            if len(fitting) > 1:
                raise Complaint(f'% Ambiguous command:  "{line}"')
            if not fitting or piped and not "show".startswith(words[0]):
                raise Complaint(INVALID)
            [(name, handler)] = fitting.items()
            if len(words) < len(name.split()):
                raise Complaint("% Incomplete command.")
            lines = handler(words[len(name.split()):]) or ()
        except Complaint as complaint:
            text = str(complaint)
            return [*([" " * 12 + "^"] if text == INVALID else []), text, ""]
        return [text for text in lines if re.search(pattern, text)]

    def _enable(self, words: list[str]) -> list[str]:
        for _ in range(LOGIN_TRIES if self.mode == Mode.USER else 0):
            self.ios.passwords_tried.append(self.ask("Password: ", echo=False))
            if self.ios.passwords_tried[-1] == self.ios.enable_password:
                self.mode = Mode.ENABLED
                break
        return ["% Bad secrets", ""] if self.mode == Mode.USER else []

    def _exit(self, words: list[str]) -> None:
        raise EOFError

    def _end(self, words: list[str]) -> None:
        self.mode = Mode.ENABLED

    def _set_length(self, words: list[str]) -> None:
        if len(words) != 1 or not words[0].isdigit():
            raise Complaint(INVALID)
        self.page_length = int(words[0])

    def _configure(self, words: list[str]) -> list[str]:
        source = " ".join(words) or self.ask(
            "Configuring from terminal, memory, or network [terminal]? ")
        if not "terminal".startswith(source):
            raise Complaint(INVALID)
        self.mode = Mode.CONFIGURING
        return ["Enter configuration commands, one per line.  "
                "End with CNTL/Z."]

    def _list(self, words: list[str]) -> Iterable[str]:
        yield "MAC Address    Ethernet Interface      VLAN ID   Cable Intf"
        for mac, (interface, vlan) in list(self.ios.maps.items()):
            short = re.sub(r"(?<=^..)\D+", "", interface)
            yield f"{mac} {short:23} {vlan:<9} Cable3/0"

    def _running_config(self, words: list[str]) -> Iterable[str]:
        yield f"hostname {self.ios.name}"
        for mac, (interface, vlan) in list(self.ios.maps.items()):
            yield f"cable dot1q-vc-map {mac} {interface} {vlan}"

    def _parse_map(self, words: list[str]) -> tuple[str, tuple[str, int]]:
        if len(words) < 3:
            raise Complaint("% Incomplete command.")
        found = re.fullmatch(r"((?:[0-9a-f]{4}\.){2}[0-9a-f]{4}) "
                             r"([a-z]+) ?([\d/]+) (\d+)( \S+)?",
                             " ".join(words).lower())
        if found and 1 <= int(found[4]) <= 4094:
            for name in self.ios.interfaces:
                if re.fullmatch(rf"{found[2]}\D*{found[3]}", name.lower()):
                    return found[1], (name, int(found[4]))
        raise Complaint(INVALID)

    def _map(self, words: list[str]) -> None:
        mac, place = self._parse_map(words)
        maps = self.ios.maps
        if maps.get(mac) != place and (mac in maps or place in maps.values()):
            raise Complaint("Mapping is in use")
        maps[mac] = place
        self.ios.on_change(self.ios.commands[-1])

    def _unmap(self, words: list[str]) -> None:
        mac, place = self._parse_map(words)
        if self.ios.maps.get(mac) != place:
            raise Complaint("No such mapping")
        del self.ios.maps[mac]
        self.ios.on_change(self.ios.commands[-1])
