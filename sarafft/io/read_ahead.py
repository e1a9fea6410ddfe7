"""Reading a file into the system's cache, while another is being measured."""

import os
import threading
from collections.abc import Iterator
from contextlib import contextmanager, suppress

from ..runtime.machine import usable_memory

STEP_BYTES = 2**22
MOST_SHARE = 0.3  # of the free memory. A larger file would push the one in use out of the cache.


@contextmanager
def reading_ahead(path: str | None) -> Iterator[None]:
    """Read a file in the background until the context ends. Any fault of it is left for its reader to report."""
    if (
        path is None
        or not os.path.isfile(path)
        or not STEP_BYTES < os.path.getsize(path) < MOST_SHARE * usable_memory()
    ):
        yield
        return
    ended = threading.Event()

    def read() -> None:
        buffer = bytearray(STEP_BYTES)
        with suppress(OSError), open(path, "rb", buffering=0) as file:
            while not ended.is_set() and file.readinto(buffer):
                pass

    threading.Thread(target=read, name="sarafft", daemon=True).start()
    try:
        yield
    finally:
        ended.set()
