"""Finds damage in a netCDF-4 file before HDF5 parses it, which may hang or give wrong values.

A file of ours ends with a SHA-256 digest of all that stands before it. The digest lies past the end
that HDF5 records, so other readers ignore it. Whatever saves the file again, or changes it through
HDF5, drops it. Such a file, like one of an earlier release, has only its structure checked.
"""

import hashlib
import os
import re
import struct
from pathlib import Path

from ..errors import DamagedFile

HDF5_MARK = b"\x89HDF"
_DIGEST_MARK = b"\nfilterbench sha256 "
_DIGEST_BYTES = len(_DIGEST_MARK) + 2 * hashlib.sha256().digest_size
# What follows is as in the HDF5 format's specification, for addresses of 8 bytes.
_VERSION_AT = 8
_END_AT = {0: 40, 1: 44, 2: 28, 3: 28}  # By the version of the superblock.
_ADDRESS_BYTES = 8
_HEAP = re.compile(rb"GCOL\x01\0\0\0(.{4}\0{4})", re.DOTALL)  # With its size.
_HEAP_OBJECT = struct.Struct("<H6xQ")  # Its number and size. Number 0 is the free space.


def with_digest(content: bytes | memoryview) -> bytes:
    return b"".join((content, _digest(content)))


def is_netcdf4(path: Path) -> bool:
    """Whether it begins as such a file does, or ends as one of ours does."""
    with path.open("rb") as file:
        head = file.read(len(HDF5_MARK))
        file.seek(max(file.seek(0, os.SEEK_END) - _DIGEST_BYTES, 0))
        return head == HDF5_MARK or file.read().startswith(_DIGEST_MARK)


def check_intact(content: bytes, name: object) -> None:
    """Raise `DamagedFile` unless HDF5 can safely be given this content."""
    body, tail = memoryview(content)[:-_DIGEST_BYTES], content[-_DIGEST_BYTES:]
    # Damage may have hit the digest's own mark, but then there is still room for it.
    if tail.startswith(_DIGEST_MARK) or _recorded_end(content) == len(body):
        if tail != _digest(body):
            raise DamagedFile(f"{name} is damaged: its content does not match its digest")
    elif not all(_is_whole(heap) for heap in _HEAP.finditer(content)):
        raise DamagedFile(f"{name} is damaged: some of its text is lost")


def _digest(content: bytes | memoryview) -> bytes:
    return _DIGEST_MARK + hashlib.sha256(content).hexdigest().encode()


def _recorded_end(content: bytes) -> int | None:
    if not content.startswith(HDF5_MARK) or len(content) <= _VERSION_AT:
        return None
    at = _END_AT.get(content[_VERSION_AT])
    return at and int.from_bytes(content[at : at + _ADDRESS_BYTES], "little")


def _is_whole(heap: re.Match[bytes]) -> bool:
    """Whether a heap's objects fill it exactly. HDF5 never gets past an object that is zeroed."""
    at, end = heap.end(), heap.start() + int.from_bytes(heap[1], "little")
    if end > len(heap.string):
        return False
    while at + _HEAP_OBJECT.size <= end:
        number, size = _HEAP_OBJECT.unpack_from(heap.string, at)
        if number == 0:
            return bool(at + size == end)
        at += _HEAP_OBJECT.size + size + -size % _ADDRESS_BYTES
    return at <= end
