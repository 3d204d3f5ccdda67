"""Keeps a second process away from files that one is writing, on every system."""

import errno
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from ..errors import InputError

# The workers of a killed command may hold its lock for a moment longer.
_WAIT_SECONDS = 1.0
# What a file system with no locks answers, as some network ones do.
_NO_LOCKS = {errno.ENOLCK, errno.ENOSYS, errno.ENOTSUP, errno.EOPNOTSUPP, errno.EINVAL}


@contextmanager
def held(path: Path, refusal: str) -> Iterator[None]:
    """Hold the lock file `path`, or raise `InputError(refusal)` if another process holds it.

    The lock ends with the process, however that ends. `path` must be a file for this purpose
    alone, since it may be emptied or deleted. A file system with no locks is used without one.
    """
    import filelock

    lock = filelock.FileLock(path, thread_local=False)
    try:
        lock.acquire(timeout=_WAIT_SECONDS)
    except filelock.Timeout:
        raise InputError(refusal) from None
    except NotImplementedError:
        pass
    except OSError as error:
        if error.errno not in _NO_LOCKS:
            raise InputError(f"cannot make the lock file {path}: {error.strerror}") from None
    try:
        yield
    finally:
        lock.release()
