"""numba's cache on disk, made safe against upgrades, damaged files and full disks."""

import hashlib
import pickle
from collections.abc import Callable
from contextlib import suppress
from functools import cache
from pathlib import Path
from typing import Any

from numba.core.caching import FunctionCache, IndexDataCacheFile
from numba.core.serialize import dumps

# The kernels, and the constants that numba freezes into them, come from these folders alone.
SOURCES = ("compiled", "numerics")


@cache
def source_stamp() -> bytes:
    """A digest of all that goes into the kernels. numba watches only the cached function's file."""
    package = Path(__file__).parents[1]
    files = sorted(file for folder in SOURCES for file in (package / folder).glob("*.py"))
    return hashlib.sha256(b"".join(file.read_bytes() for file in files)).digest()


class CheckedFiles(IndexDataCacheFile):
    """Whatever cannot be read, or is not what these sources wrote, counts as absent."""

    def save(self, key: Any, data: Any) -> None:
        code = dumps(data)
        super().save(key, (_checksum(key, code), code))

    def load(self, key: Any) -> Any:
        # Damaged pickles raise errors of every kind, and damaged machine code would crash.
        with suppress(Exception):
            checksum, code = super().load(key)
            if checksum == _checksum(key, code):
                return pickle.loads(code)
        return None

    def _load_index(self) -> dict:
        with suppress(Exception):
            return super()._load_index()
        return {}


class KernelCache(FunctionCache):
    """The cache of one function. It raises ``RuntimeError`` if no folder can be written."""

    def __init__(self, function: Callable) -> None:
        super().__init__(function)
        self._cache_file = CheckedFiles(self.cache_path, self._impl.filename_base, source_stamp())

    def save_overload(self, sig: Any, data: Any) -> None:
        with suppress(OSError):
            super().save_overload(sig, data)


def _checksum(key: Any, code: bytes) -> bytes:
    # With the key, since two processes may give one file name to different signatures.
    return hashlib.sha256(source_stamp() + repr(key).encode() + code).digest()
