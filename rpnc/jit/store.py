"""numba's disk cache, made so that no fault of the disk costs more than a compile."""

import contextlib
import hashlib
import logging
from collections.abc import Callable
from pathlib import Path
from typing import Any

from numba.core.caching import FunctionCache, IndexDataCacheFile

log = logging.getLogger("rpnc")
_DIGEST_BYTES = hashlib.sha256().digest_size
_told: set[str] = set()


def _warn_once(topic: str, message: str) -> None:
    if topic not in _told:
        _told.add(topic)
        log.warning("%s", message)


class _CheckedFiles(IndexDataCacheFile):
    """One kernel's index and machine code. Damaged code would be run as it is, so each file ends in its digest."""

    def save(self, key: object, data: object) -> None:
        # An index that was written anew may name a file that still holds code for other argument types.
        super().save(key, (key, data))

    def load(self, key: object) -> object:
        saved_key, data = super().load(key) or (None, None)
        return data if saved_key == key else None

    def _dump(self, content: object) -> bytes:
        dumped = super()._dump(content)
        return dumped + hashlib.sha256(dumped).digest()

    def _load_data(self, name: str) -> object:
        stored = Path(self._data_path(name)).read_bytes()
        if hashlib.sha256(stored[:-_DIGEST_BYTES]).digest() != stored[-_DIGEST_BYTES:]:
            raise ValueError("the digest is wrong")
        return super()._load_data(name)


class KernelStore(FunctionCache):
    def __init__(self, function: Callable[..., Any]) -> None:
        super().__init__(function)
        self._cache_file = _CheckedFiles(
            self.cache_path, self._impl.filename_base, self._impl.locator.get_source_stamp()
        )

    def load_overload(self, signature: object, context: object) -> object:
        try:
            return super().load_overload(signature, context)
        except Exception:  # a damaged index can raise anything
            _warn_once("damaged", f"the kernel cache in {self.cache_path} is damaged, so kernels are compiled again")
            with contextlib.suppress(OSError):
                self.flush()
            return None

    def save_overload(self, signature: object, compiled: object) -> None:
        try:
            super().save_overload(signature, compiled)
        except Exception as error:  # a full disk, or a damaged index that could not be replaced
            reason = getattr(error, "strerror", None) or "it is damaged"
            _warn_once(
                "unwritable",
                f"cannot write the kernel cache in {self.cache_path} ({reason}); the next start compiles too",
            )
