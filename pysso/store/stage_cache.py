"""Keeps what all the units of a stage need, such as the table of exposures, so that it is read only once."""

import threading
from collections.abc import Callable
from typing import Any, TypeVar

Value = TypeVar("Value")


class StageCache:
    """Named values that last while one stage runs, and that its threads share. No unit may change one."""

    def __init__(self) -> None:
        self._values: dict[str, Any] = {}
        self._lock = threading.RLock()  # Making one value may ask for another.

    def get(self, name: str, make: Callable[[], Value]) -> Value:
        """Return the value under `name`. The first to ask calls `make`, and other threads wait for it."""
        with self._lock:
            if name not in self._values:
                self._values[name] = make()
            value: Value = self._values[name]
        return value
