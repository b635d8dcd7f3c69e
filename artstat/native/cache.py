"""Compiled code on disk, in the user's own cache folder. Any trouble with it costs only a compilation.

A file is a digest of its key and its code, and then the code. So a damaged or misplaced one is never run.
"""

import hashlib
import os
from collections.abc import Callable
from contextlib import suppress
from pathlib import Path

from artstat.system.files import replacing

MOST_FILES = 1000
_DIGEST_BYTES = hashlib.sha256().digest_size


def folder() -> Path:
    from platformdirs import user_cache_path

    return user_cache_path("artstat", appauthor=False) / "compiled"


def kept(key: str, make: Callable[[], bytes]) -> bytes:
    """What `make` gave for this key, now or in an earlier process."""
    name = _digest(key, b"").hex()
    with suppress(OSError, RuntimeError):  # the second if there is no home
        return _read(folder() / name, key)
    code = make()
    with suppress(OSError, RuntimeError):
        _write(folder() / name, _digest(key, code) + code)
    return code


def _digest(key: str, code: bytes) -> bytes:
    return hashlib.sha256(hashlib.sha256(key.encode()).digest() + code).digest()


def _require_private(status: os.stat_result) -> None:
    """Code that another user could have written must not be run. Windows keeps the whole folder private."""
    if hasattr(os, "geteuid") and (status.st_uid != os.geteuid() or status.st_mode & 0o022):
        raise PermissionError


def _read(path: Path, key: str) -> bytes:
    if not path.is_absolute() or not path.is_file():
        raise FileNotFoundError
    _require_private(path.parent.stat())
    with open(path, "rb") as file:
        _require_private(os.fstat(file.fileno()))
        digest, code = file.read(_DIGEST_BYTES), file.read()
    if digest != _digest(key, code):
        raise OSError("damaged")
    return code


def _write(path: Path, content: bytes) -> None:
    if not path.is_absolute():  # it would be in whatever folder the user is working in
        return
    path.parent.mkdir(mode=0o700, parents=True, exist_ok=True)
    _require_private(path.parent.stat())
    path.unlink(missing_ok=True)  # it could not be used, and must not pass on its permissions
    with replacing(path, permissions=0o600) as file:
        file.write(content)
    if len(files := list(os.scandir(path.parent))) > MOST_FILES:
        for oldest in sorted(files, key=lambda entry: entry.stat().st_mtime)[: MOST_FILES // 4]:
            with suppress(OSError):
                os.unlink(oldest)
