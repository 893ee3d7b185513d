"""Waiting for conditions, so that nothing has to sleep for a fixed time."""

import time
from typing import Callable, Optional, TypeVar

T = TypeVar("T")

# Only a failure waits this long, so it can suit the busiest machine.
TIMEOUT = 30.0


def wait_until(condition: Callable[[], Optional[T]], what: str = "",
               timeout: float = TIMEOUT) -> T:
    """Returns the first true value of 'condition', or raises TimeoutError."""
    deadline = time.monotonic() + timeout
    pause = 0.002
    while not (result := condition()):
        if time.monotonic() > deadline:
            raise TimeoutError(f"waited {timeout:g} s for {what or condition}")
        time.sleep(pause)
        pause = min(pause * 1.5, 0.1)
    return result
