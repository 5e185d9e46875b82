"""One program at a time may change a file. The system holds the lock, so one that is killed leaves none behind."""

import os
import sys
import time
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from ..errors import FacrerandError

PATIENCE_SECONDS = 120


def _try_to_lock(descriptor: int) -> bool:
    try:
        if sys.platform == "win32":
            import msvcrt

            msvcrt.locking(descriptor, msvcrt.LK_NBLCK, 1)
        else:
            import fcntl

            fcntl.flock(descriptor, fcntl.LOCK_EX | fcntl.LOCK_NB)
    except (BlockingIOError, PermissionError):
        return False
    return True


@contextmanager
def locked(path: Path) -> Iterator[None]:
    """The lock is on an empty file beside `path`, since `path` itself is replaced. Removing it would let two in."""
    target, deadline = path.resolve(), time.monotonic() + PATIENCE_SECONDS
    descriptor = os.open(target.with_name(f".{target.name}.lock"), os.O_RDWR | os.O_CREAT, 0o666)
    try:
        while not _try_to_lock(descriptor):
            if time.monotonic() > deadline:
                raise FacrerandError(f"Another program is still changing {path}. Nothing was drawn. Try again later.")
            time.sleep(0.05)
        yield
    finally:
        os.close(descriptor)
