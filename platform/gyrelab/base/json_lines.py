"""Append lines of JSON to a file, so that a kill loses none."""

import json
import os
import time
from collections.abc import Iterable
from contextlib import suppress
from itertools import accumulate
from pathlib import Path
from typing import Any

from gyrelab.base.files import sync_folder

_SYNC_SECONDS = 1.0  # waiting for the disk takes longer than a short trial
_as_json = json.JSONEncoder(separators=(",", ":")).encode


class LineWriter:
    """Opens or makes a file, and cuts it to its first `size` bytes. It raises OSError."""

    def __init__(self, path: Path, size: int = 0):
        path.parent.mkdir(parents=True, exist_ok=True)
        flags = os.O_WRONLY | os.O_CREAT | os.O_APPEND | getattr(os, "O_BINARY", 0)
        self._descriptor = os.open(path, flags, 0o666)
        os.ftruncate(self._descriptor, size)
        if not size:
            sync_folder(path.parent)
        self.size, self._is_synced, self._synced_at = size, True, -_SYNC_SECONDS

    def append(self, lines: Iterable[dict[str, Any]]) -> list[int]:
        """Give where the lines begin. A power cut can still take those of the last second."""
        texts = [_as_json(line) + "\n" for line in lines]  # in ASCII, so a character is a byte
        *starts, _ = accumulate(map(len, texts), initial=self.size)
        unwritten = memoryview("".join(texts).encode())
        while unwritten:
            self.size += (written := os.write(self._descriptor, unwritten))
            unwritten, self._is_synced = unwritten[written:], False
        if not self._is_synced and time.monotonic() - self._synced_at >= _SYNC_SECONDS:
            os.fsync(self._descriptor)
            self._is_synced, self._synced_at = True, time.monotonic()
        return starts

    def close(self) -> None:
        if not self._is_synced:
            with suppress(OSError):
                os.fsync(self._descriptor)
        os.close(self._descriptor)
