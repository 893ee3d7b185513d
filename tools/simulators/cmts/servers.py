"""The SSH and telnet servers in front of the command line."""

import logging
import socket
import threading
from contextlib import suppress
from functools import cache
from typing import Any

import paramiko

from simulators.cmts.ios import Ios, Session

ESCAPE, DONT, DO, WONT, WILL = 255, 254, 253, 252, 251
ECHO, NO_GO_AHEAD, TERMINAL_TYPE, WINDOW_SIZE = 1, 3, 24, 31

# A client that hangs up is not worth a stack trace.
logging.getLogger("paramiko").setLevel(logging.CRITICAL)


class Server:
    """Serves from threads, until close()."""

    def __init__(self, ios: Ios, host: str = "127.0.0.1",
                 port: int = 0) -> None:
        self.ios = ios
        self.silent = False  # It takes connections, and says nothing.
        self.n_connections = 0
        self._listener = socket.create_server((host, port))
        self.host, self.port = self._listener.getsockname()
        self._peers: set[socket.socket] = set()
        threading.Thread(target=self._accept, daemon=True).start()

    def config(self, **keys: object) -> dict[str, Any]:
        """The "cli" section for halvisor."""
        section = {"host": self.host, "port": self.port, "user": self.ios.user,
                   "password": self.ios.password,
                   "enable_password": self.ios.enable_password,
                   "interface": self.ios.interfaces[0],
                   **self._own_keys(), **keys}
        return {key: value for key, value in section.items() if value}

    def _own_keys(self) -> dict[str, object]:
        raise NotImplementedError

    def _converse(self, peer: socket.socket) -> None:
        raise NotImplementedError

    def _accept(self) -> None:
        with suppress(OSError):
            while True:
                peer = self._listener.accept()[0]
                peer.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
                self._peers.add(peer)
                self.n_connections += 1
                threading.Thread(target=self._serve, args=[peer],
                                 daemon=True).start()

    def _serve(self, peer: socket.socket) -> None:
        with peer, suppress(EOFError, OSError, paramiko.SSHException):
            if self.silent:
                while peer.recv(4096):
                    pass
            else:
                self._converse(peer)
        self._peers.discard(peer)

    def hang_up(self) -> None:
        for peer in list(self._peers):
            with suppress(OSError):
                peer.shutdown(socket.SHUT_RDWR)

    def close(self) -> None:
        self._listener.shutdown(socket.SHUT_RDWR)
        self._listener.close()
        self.hang_up()


class _Stream:
    def __init__(self, peer: Any) -> None:
        self.peer = peer

    def byte(self) -> int:
        if not (data := self.peer.recv(1)):
            raise EOFError
        return int(data[0])

    def read(self) -> str:
        return chr(self.byte())

    def write(self, text: str) -> None:
        self.peer.sendall(text.encode("latin-1"))


class _TelnetStream(_Stream):
    def negotiate(self) -> None:
        """Goes no further until each request has a fitting answer."""
        asked = {ECHO: WILL, NO_GO_AHEAD: WILL, TERMINAL_TYPE: DO,
                 WINDOW_SIZE: DO}
        for option, verb in asked.items():
            self.peer.sendall(bytes([ESCAPE, verb, option]))
        while asked:
            escape, verb, option = self.byte(), self.byte(), self.byte()
            fitting = {WILL: (DO, DONT), DO: (WILL, WONT), 0: ()}
            if escape != ESCAPE or verb not in fitting[asked.pop(option, 0)]:
                raise EOFError

    def read(self) -> str:
        byte = self.byte()
        if byte == ESCAPE and self.byte() != ESCAPE:
            raise EOFError
        return chr(byte)

    def write(self, text: str) -> None:
        super().write(text.replace(chr(ESCAPE), 2 * chr(ESCAPE)))


class TelnetServer(Server):
    def _own_keys(self) -> dict[str, object]:
        return {"protocol": "telnet"}

    def _converse(self, peer: socket.socket) -> None:
        stream = _TelnetStream(peer)
        stream.negotiate()
        session = Session(self.ios, stream)
        if session.log_in():
            session.run()


class _SshPolicy(paramiko.ServerInterface):  # type: ignore[misc]
    def __init__(self, ios: Ios, method: str) -> None:
        self.ios = ios
        self.method = method
        self.user = ""
        self.shell = threading.Event()

    def get_allowed_auths(self, user: str) -> str:
        return self.method

    def _verdict(self, method: str, user: str, password: str) -> Any:
        admitted = method == self.method and self.ios.admits(user, password)
        return paramiko.AUTH_SUCCESSFUL if admitted else paramiko.AUTH_FAILED

    def check_auth_password(self, user: str, password: str) -> Any:
        return self._verdict("password", user, password)

    def check_auth_interactive(self, user: str, submethods: str) -> Any:
        self.user = user
        return paramiko.InteractiveQuery("", "", ("Password: ", False))

    def check_auth_interactive_response(self, answers: list[str]) -> Any:
        return self._verdict("keyboard-interactive", self.user, answers[0])

    def check_channel_request(self, kind: str, channel: int) -> Any:
        return (paramiko.OPEN_SUCCEEDED if kind == "session"
                else paramiko.OPEN_FAILED_UNKNOWN_CHANNEL_TYPE)

    def check_channel_pty_request(self, *details: object) -> bool:
        return True

    def check_channel_shell_request(self, channel: object) -> bool:
        self.shell.set()
        return True


@cache
def _host_key() -> Any:
    return paramiko.RSAKey.generate(2048)


class SshServer(Server):
    """With 'old', it has only the algorithms of IOS 12."""

    def __init__(self, ios: Ios, host: str = "127.0.0.1", port: int = 0,
                 old: bool = False, method: str = "password") -> None:
        self.old = old
        self.method = method
        self.key = _host_key()
        super().__init__(ios, host, port)

    def _own_keys(self) -> dict[str, object]:
        return {"host_key": f"{self.key.get_name()} {self.key.get_base64()}"}

    def _converse(self, peer: socket.socket) -> None:
        policy = _SshPolicy(self.ios, self.method)
        with paramiko.Transport(peer) as transport:
            transport.add_server_key(self.key)
            if self.old:
                options = transport.get_security_options()
                options.kex = ["diffie-hellman-group1-sha1"]
                options.ciphers = ["aes128-cbc", "3des-cbc"]
                options.digests = ["hmac-sha1"]
                options.key_types = ["ssh-rsa"]
            transport.start_server(server=policy)
            while not policy.shell.wait(0.1):
                if not transport.is_active():
                    return
            Session(self.ios, _Stream(transport.accept())).run()
