"""The sizes of a run, and how its figures are gathered and printed."""

import math
import statistics
import textwrap
from dataclasses import dataclass
from typing import Callable, Hashable, Iterable, Mapping, TypeVar

Key = TypeVar("Key", bound=Hashable)
Sample = Mapping[str, float]


@dataclass(frozen=True)
class Scale:
    rounds: int
    flows: int
    passes: int  # Over the flows.
    round_trips: int
    rules: int
    switches: int
    slices: int
    prefixes: int
    tails: int
    table_rounds: int = 1  # A large table's life takes long.
    versions: tuple[str, ...] = ("1.0", "1.3")


FULL = Scale(3, 100_000, 5, 10_000, 1_000_000, 1_000, 1_000, 10_000, 4_000)
QUICK = Scale(1, 100_000, 3, 2_000, 100_000, 100, 1_000, 10_000, 4_000)
TINY = Scale(1, 480, 2, 20, 2_000, 10, 10, 20, 40)


def interleave(rounds: int, cases: Iterable[Key],
               sample: Callable[[Key], Sample]) -> dict[Key, Sample]:
    """Takes the cases in turn, so that drift hits all alike; gives medians."""
    samples: dict[Key, list[Sample]] = {case: [] for case in cases}
    for _ in range(rounds):
        for case, taken in samples.items():
            taken.append(sample(case))
    return {case: {name: statistics.median(each[name] for each in taken)
                   for name in taken[0]}
            for case, taken in samples.items()}


def number(value: float) -> str:
    if value >= 100:
        return f"{float(f'{value:.3g}'):,.0f}"
    return f"{value:.1f}" if value >= 10 else f"{value:.2f}"


def judged(value: float, least: float = -math.inf,
           most: float = math.inf) -> str:
    """In bold if it misses its target."""
    return number(value) if least <= value <= most else f"**{number(value)}**"


def paragraph(text: str) -> None:
    print(f"\n{textwrap.fill(text, 80)}", flush=True)


class Table:
    """Markdown, printed a row at a time."""

    def __init__(self, title: str, *columns: str) -> None:
        paragraph(title)
        print()
        self.row(*columns)
        print("|" + "---|" * len(columns))

    def row(self, *cells: str | float) -> None:
        texts = (c if isinstance(c, str) else number(c) for c in cells)
        print(f"| {' | '.join(texts)} |", flush=True)
