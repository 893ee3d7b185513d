"""Version 3's messages and user security (RFC 3412, 3414, 3826 and 7860)."""

import hashlib
import hmac
import os
import struct
import time
from dataclasses import dataclass

from cryptography.hazmat.primitives.ciphers import Cipher, algorithms, modes

from simulators.snmp.ber import (SEQUENCE, Counter32, Kind, Pdu, Reader, encode,
                                 oid, sequence, wrap)

AUTH, PRIVACY, REPORTABLE = 1, 2, 4
USM = 3
MAX_SIZE = 65507
TIME_WINDOW = 150
STATISTICS = oid("1.3.6.1.6.3.15.1.1")
(UNSUPPORTED_LEVEL, NOT_IN_TIME_WINDOW, UNKNOWN_USER, UNKNOWN_ENGINE,
 WRONG_DIGEST) = range(1, 6)

# The hash, and how many bytes of its result are sent.
HASHES = {"md5": ("md5", 12), "sha": ("sha1", 12), "sha224": ("sha224", 16),
          "sha256": ("sha256", 24), "sha384": ("sha384", 32),
          "sha512": ("sha512", 48)}


@dataclass(frozen=True)
class User:
    """The fields are named and spelled as in halvisor's configuration."""

    user: str
    auth: str = ""
    auth_password: str = ""
    privacy: str = ""
    privacy_password: str = ""

    @property
    def level(self) -> int:
        return (AUTH if self.auth else 0) | (PRIVACY if self.privacy else 0)


class Rejection(Exception):
    def __init__(self, report: bytes) -> None:
        self.report = report


class Engine:
    """An authoritative engine with one user."""

    def __init__(self, user: User, engine_id: bytes, boots: int = 1) -> None:
        self.user = user
        self.id = engine_id
        self.boots = boots
        self.started = time.monotonic() - 2 * TIME_WINDOW
        self._hash, self._digest_size = HASHES[user.auth or "sha"]
        self._auth_key = self._localize(user.auth_password)
        self._privacy_key = self._localize(user.privacy_password)

    def _localize(self, password: str) -> bytes:
        if not password:
            return b""
        size = 1 << 20
        text = (password.encode() * (size // len(password) + 1))[:size]
        key = hashlib.new(self._hash, text).digest()
        return hashlib.new(self._hash, key + self.id + key).digest()

    def _time(self) -> int:
        return int(time.monotonic() - self.started)

    def _sign(self, message: bytes) -> bytes:
        digest = hmac.digest(self._auth_key, message, self._hash)
        return digest[:self._digest_size]

    def _crypt(self, data: bytes, boots: int, now: int, salt: bytes,
               encrypt: bool) -> bytes:
        key = self._privacy_key
        if self.user.privacy == "des":
            start = bytes(a ^ b for a, b in zip(key[8:16], salt))
            des = Cipher(algorithms.TripleDES(key[:8] * 3), modes.CBC(start))
            context = des.encryptor() if encrypt else des.decryptor()
            return context.update(data + bytes(-len(data) % 8))
        start = struct.pack("!II", boots, now) + salt
        aes = Cipher(algorithms.AES(key[:16]), modes.CFB(start))
        return (aes.encryptor() if encrypt else aes.decryptor()).update(data)

    def seal(self, message_id: int, pdu: Pdu, level: int,
             name: bytes | None = None) -> bytes:
        now, salt = self._time(), os.urandom(8) if level & PRIVACY else b""
        data = wrap(SEQUENCE, encode(self.id) + encode(b"") + pdu.encode())
        if level & PRIVACY:
            data = encode(self._crypt(data, self.boots, now, salt, True))

        def message(digest: bytes) -> bytes:
            header = sequence(message_id, MAX_SIZE, bytes([level]), USM)
            security = sequence(self.id, self.boots, now,
                                self.user.user if name is None else name,
                                digest, salt)
            return wrap(SEQUENCE, encode(3) + header + encode(security) + data)

        if not level & AUTH:
            return message(b"")
        return message(self._sign(message(bytes(self._digest_size))))

    def open(self, message: bytes) -> tuple[int, Pdu]:
        """Returns the id and the PDU of a request, or raises Rejection."""
        reader = Reader(message).enter()
        reader.integer()
        header = reader.enter()
        message_id, _ = header.integer(), header.integer()
        level = header.octets()[0] & ~REPORTABLE
        security = Reader(reader.octets()).enter()
        engine_id, boots, then = (security.octets(), security.integer(),
                                  security.integer())
        name, digest, salt = (security.octets() for _ in range(3))
        pdu = None if level & PRIVACY else _scoped_pdu(reader)

        def rejection(counter: int, level: int = 0) -> Rejection:
            report = Pdu(Kind.REPORT, pdu.id if pdu else 0,
                         [((*STATISTICS, counter, 0), Counter32(1))])
            return Rejection(self.seal(message_id, report, level, name))

        if engine_id != self.id:
            raise rejection(UNKNOWN_ENGINE)
        if name != self.user.user.encode():
            raise rejection(UNKNOWN_USER)
        if level != self.user.level:
            raise rejection(UNSUPPORTED_LEVEL)
        if level & AUTH:
            blank = message.replace(digest, bytes(len(digest)), 1)
            if digest != self._sign(blank):
                raise rejection(WRONG_DIGEST)
            if boots != self.boots or abs(then - self._time()) > TIME_WINDOW:
                raise rejection(NOT_IN_TIME_WINDOW, AUTH)
        return message_id, pdu or _scoped_pdu(
            Reader(self._crypt(reader.octets(), boots, then, salt, False)))


def _scoped_pdu(reader: Reader) -> Pdu:
    scoped = reader.enter()
    scoped.octets()  # The context's engine,
    scoped.octets()  # and its name.
    return Pdu.decode(scoped)
