"""Compiled code on disk, in the user's own cache folder. Any trouble with it costs only a compilation.

A file is a digest of its key and its code, and then the code. So a damaged or misplaced one is never run.
"""

import hashlib
import os
import stat
from collections.abc import Callable
from contextlib import suppress
from pathlib import Path

from artstat.system.files import replacing

MOST_FILES = 1000
"""Beyond so many, the oldest quarter of that number is deleted."""
_DIGEST_BYTES = hashlib.sha256().digest_size
_WRITABLE_BY_OTHERS = stat.S_IWGRP | stat.S_IWOTH
_PRIVATE_FOLDER = 0o700
_PRIVATE_FILE = 0o600
_TROUBLE = (OSError, RuntimeError)  # the second is raised if the user has no home folder


def folder() -> Path:
    from platformdirs import user_cache_path

    return user_cache_path("artstat", appauthor=False) / "compiled"


def kept(key: str, make: Callable[[], bytes]) -> bytes:
    """What `make` gave for this key, in this process or an earlier one."""
    name = _digest(key, b"").hex()
    with suppress(*_TROUBLE):
        return _read(folder() / name, key)
    code = make()
    with suppress(*_TROUBLE):
        _write(folder() / name, _digest(key, code) + code)
    return code


def _digest(key: str, code: bytes) -> bytes:
    of_key = hashlib.sha256(key.encode()).digest()
    return hashlib.sha256(of_key + code).digest()


def _require_private(status: os.stat_result) -> None:
    """Code that another user could have written must not be run."""
    if not hasattr(os, "geteuid"):  # Windows keeps the whole folder private
        return
    if status.st_uid != os.geteuid() or status.st_mode & _WRITABLE_BY_OTHERS:
        raise PermissionError


def _read(path: Path, key: str) -> bytes:
    if not path.is_absolute() or not path.is_file():
        raise FileNotFoundError
    _require_private(path.parent.stat())
    with open(path, "rb") as file:
        _require_private(os.fstat(file.fileno()))
        digest = file.read(_DIGEST_BYTES)
        code = file.read()
    if digest != _digest(key, code):
        raise OSError("damaged")
    return code


def _write(path: Path, content: bytes) -> None:
    if not path.is_absolute():  # it would be in whatever folder the user is working in
        return
    path.parent.mkdir(mode=_PRIVATE_FOLDER, parents=True, exist_ok=True)
    _require_private(path.parent.stat())
    path.unlink(missing_ok=True)  # it could not be used, and must not pass on its permissions
    with replacing(path, permissions=_PRIVATE_FILE) as file:
        file.write(content)
    _delete_oldest(path.parent)


def _delete_oldest(directory: Path) -> None:
    files = list(os.scandir(directory))
    if len(files) <= MOST_FILES:
        return
    files.sort(key=lambda entry: entry.stat().st_mtime)
    for file in files[: MOST_FILES // 4]:
        with suppress(OSError):  # another process may have deleted it first
            os.unlink(file)
