"""The one way to write a file: aside, and then renamed. A failure leaves the earlier file whole."""

import errno
import os
import secrets
import stat
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import BinaryIO

_OPEN_STREAMS = ("/dev/stdout", "/dev/stderr", "/dev/fd/", "/proc/")
"""The beginnings of the paths by which a process names the files that it has open."""


def draft_beside(path: Path) -> Path:
    """A new hidden name in the same folder, since a rename can't cross file systems."""
    return path.with_name(f".artstat-{secrets.token_hex(8)}")


@contextmanager
def replacing(path: Path, permissions: int = 0o666) -> Iterator[BinaryIO]:
    """A stream whose bytes become the file at `path`, if the block ends without error.

    An earlier file's permissions are kept. A new one gets these, less the user's umask.
    """
    if _is_stream(path):
        with open(path, "ab") as stream:
            yield stream
        return
    destination = Path(os.path.realpath(path))  # so that a link goes on pointing to it
    is_new = not destination.exists()
    if not is_new:
        permissions = _permissions_to_keep(destination)
    draft = draft_beside(destination)

    def create(name: str, flags: int) -> int:
        return os.open(name, flags, permissions)

    try:
        with open(draft, "xb", opener=create) as stream:
            yield stream
            stream.flush()
            os.fsync(stream.fileno())  # or a power cut could leave the new name on an empty file
        if not is_new:
            with suppress(OSError):  # some file systems have no permissions
                draft.chmod(permissions)  # the umask may have taken some
        os.replace(draft, destination)
    finally:
        with suppress(OSError):
            draft.unlink()


def _is_stream(path: Path) -> bool:
    """Whether it must be written in place: a device, a pipe, or the file that takes standard output."""
    if os.path.abspath(path).startswith(_OPEN_STREAMS):
        return True
    return path.exists() and not path.is_file()


def _permissions_to_keep(file: Path) -> int:
    if not os.access(file, os.W_OK):  # a rename would go round its protection
        raise PermissionError(errno.EACCES, os.strerror(errno.EACCES), str(file))
    return stat.S_IMODE(file.stat().st_mode)
