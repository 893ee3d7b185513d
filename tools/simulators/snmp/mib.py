"""What an agent holds, and how it answers a PDU (RFC 3416)."""

from bisect import bisect_left, bisect_right, insort
from enum import IntEnum
from typing import Callable

from simulators.snmp.ber import Binding, Kind, Nothing, Oid, Pdu, Value


class Status(IntEnum):
    TOO_BIG = 1
    GENERAL_ERROR = 5
    NO_ACCESS = 6
    WRONG_TYPE = 7
    WRONG_LENGTH = 8
    WRONG_VALUE = 10
    NO_CREATION = 11
    INCONSISTENT_VALUE = 12
    RESOURCE_UNAVAILABLE = 13
    COMMIT_FAILED = 14
    NOT_WRITABLE = 17


class Refusal(Exception):
    def __init__(self, status: Status) -> None:
        self.status = status


Source = Value | Callable[[], Value]
Commit = Callable[[], object]

# Gets the index and the value. Raises Refusal, or returns what makes the change
# once all of the message has been accepted.
Writer = Callable[[Oid, Value], Commit]


class Mib:
    def __init__(self) -> None:
        self.max_repetitions = 100
        self._values: dict[Oid, Source] = {}
        self._order: list[Oid] | None = None  # Until it is first needed.
        self._writers: dict[Oid, Writer] = {}

    def put(self, name: Oid, source: Source) -> None:
        """A function is called for each reading."""
        if name not in self._values and self._order is not None:
            insort(self._order, name)
        self._values[name] = source

    def remove(self, name: Oid) -> None:
        if self._values.pop(name, None) is not None and self._order:
            del self._order[bisect_left(self._order, name)]

    def remove_under(self, root: Oid) -> None:
        names = self._names()
        end = bisect_left(names, (*root[:-1], root[-1] + 1))
        for name in names[bisect_left(names, root):end]:
            self.remove(name)

    def writable(self, column: Oid, writer: Writer) -> None:
        self._writers[column] = writer

    def get(self, name: Oid) -> Value:
        source = self._values.get(name, Nothing.NO_SUCH_INSTANCE)
        return source() if callable(source) else source

    def _names(self) -> list[Oid]:
        if self._order is None:
            self._order = sorted(self._values)
        return self._order

    def _next(self, name: Oid) -> Binding:
        names = self._names()
        place = bisect_right(names, name)
        if place == len(names):
            return name, Nothing.END_OF_MIB_VIEW
        return names[place], self.get(names[place])

    def _bulk(self, request: Pdu) -> list[Binding]:
        single = max(request.status, 0)
        found = [self._next(name) for name, _ in request.bindings[:single]]
        row = request.bindings[single:]
        for _ in range(min(request.index, self.max_repetitions)):
            row = [self._next(name) for name, _ in row]
            found += row
            if all(value is Nothing.END_OF_MIB_VIEW for _, value in row):
                break
        return found

    def _prepare(self, name: Oid, value: Value) -> Commit:
        for length in range(len(name), 0, -1):
            if writer := self._writers.get(name[:length]):
                return writer(name[length:], value)
        raise Refusal(Status.NOT_WRITABLE)

    def _set(self, response: Pdu) -> None:
        try:
            commits = []
            for response.index, binding in enumerate(response.bindings, 1):
                commits.append(self._prepare(*binding))
            for response.index, commit in enumerate(commits, 1):
                commit()
            response.index = 0
        except Refusal as refusal:
            response.status = refusal.status

    def answer(self, request: Pdu) -> Pdu:
        response = Pdu(Kind.RESPONSE, request.id, request.bindings)
        names = [name for name, _ in request.bindings]
        if request.kind == Kind.GET:
            response.bindings = [(name, self.get(name)) for name in names]
        elif request.kind == Kind.GET_NEXT:
            response.bindings = [self._next(name) for name in names]
        elif request.kind == Kind.GET_BULK:
            response.bindings = self._bulk(request)
        elif request.kind == Kind.SET:
            self._set(response)
        else:
            raise ValueError(f"{request.kind.name} is not a request")
        return response
