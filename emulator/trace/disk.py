"""Writing files so that they outlast a loss of power."""

import errno
import json
import os
import sys
import time
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Any, BinaryIO

# How long to wait for a reader to let go of a file. Only on Windows does it stand in the way.
_PATIENCE_SECONDS = 10.0


class Disk:
    """It remembers what has changed, and `sync` waits until the device has all that."""

    def __init__(self) -> None:
        self._files: set[Path] = set()
        self._folders: set[Path] = set()  # a new name is safe only once its folder is synced

    def make_folder(self, path: Path) -> None:
        if not path.parent.exists():
            self.make_folder(path.parent)
        path.mkdir(exist_ok=True)
        self._folders.add(path.parent)

    @contextmanager
    def editing(self, path: Path, *, afresh: bool = False) -> Iterator[BinaryIO]:
        """The file with what it holds already, unless it is to be written `afresh`."""
        is_new = afresh or not path.exists()
        with path.open("wb") if is_new else path.open("r+b") as file:
            yield file
        if path not in self._files:
            self._files.add(path)
            # Even an old name may be one that a killed writer made and never synced.
            self._folders.add(path.parent)

    def write_json(self, path: Path, document: Any) -> None:
        """Replace the file at one stroke. It is the old one or the new one, whatever happens."""
        draft = path.with_name(path.name + ".draft")
        with draft.open("w", encoding="utf-8") as file:
            file.write(json.dumps(document))
            file.flush()
            _sync(file.fileno())
        self.rename(draft, path)

    def rename(self, old: Path, new: Path) -> None:
        deadline = time.monotonic() + _PATIENCE_SECONDS
        while True:
            try:
                old.replace(new)
                break
            except PermissionError:
                if time.monotonic() > deadline:
                    raise
                time.sleep(0.01)
        self._folders.add(new.parent)

    def sync(self) -> None:
        for path in self._files:
            with path.open("r+b") as file:
                _sync(file.fileno())
        for path in self._folders:
            _sync_folder(path)
        self._files, self._folders = set(), set()


def has_locks(path: Path) -> bool:
    """Some cluster file systems have none. filelock then fails, or takes a lock that outlives a
    killed run and bars its resumption."""
    if sys.platform != "win32":
        import fcntl

        with path.open("ab") as file:
            try:
                fcntl.flock(file, fcntl.LOCK_EX | fcntl.LOCK_NB)
            except OSError as error:
                return error.errno in (errno.EAGAIN, errno.EACCES)  # another writer has it
    return True


def _sync(descriptor: int) -> None:
    if sys.platform == "darwin":  # whose fsync stops at the drive's cache
        import fcntl

        with suppress(OSError):
            fcntl.fcntl(descriptor, fcntl.F_FULLFSYNC)
            return
    os.fsync(descriptor)


def _sync_folder(path: Path) -> None:
    try:
        descriptor = os.open(path, os.O_RDONLY)
    except PermissionError:  # always on Windows, and for a folder that may not be listed
        return
    try:
        _sync(descriptor)
    except OSError as error:
        if error.errno not in (errno.EINVAL, errno.ENOTSUP, errno.EBADF):  # some mounts cannot
            raise
    finally:
        os.close(descriptor)
