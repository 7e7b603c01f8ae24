"""DuckDB turns a Ctrl-C that arrives during a statement into an ordinary error, which would pass for a failed unit."""

import signal
import threading
from collections.abc import Iterator
from contextlib import contextmanager
from types import FrameType


@contextmanager
def honouring_ctrl_c() -> Iterator[None]:
    """After a Ctrl-C the block ends in that `KeyboardInterrupt`, even if it was turned into an error or swallowed."""
    previous = signal.getsignal(signal.SIGINT)
    if threading.current_thread() is not threading.main_thread() or not callable(previous):
        yield
        return
    raised: list[BaseException] = []

    def handler(number: int, frame: FrameType | None) -> None:
        try:
            previous(number, frame)
        except BaseException as interrupt:
            raised.append(interrupt)
            raise

    signal.signal(signal.SIGINT, handler)
    try:
        yield
    except Exception:
        if raised:
            raise raised[0] from None
        raise
    else:
        if raised:
            raise raised[0]
    finally:
        if threading.current_thread() is threading.main_thread():
            signal.signal(signal.SIGINT, previous)
