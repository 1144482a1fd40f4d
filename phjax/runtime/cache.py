"""The folder of compiled programs: private to the user, bounded, and safe to damage or share.

An entry is machine code, so only a file that no other user could have written is read. Any fault
here costs the time to compile, and no more.
"""

import contextlib
import hashlib
import os
import stat
import tempfile
import zlib
from pathlib import Path

MAX_BYTES = 500_000_000
_SUFFIX = ".program"
_DIGEST = 32


def folder() -> Path | None:
    """Where programs are kept; None if PHJAX_NO_CACHE is set. PHJAX_CACHE_DIR moves it."""
    if os.environ.get("PHJAX_NO_CACHE", "") not in ("", "0"):
        return None
    if given := os.environ.get("PHJAX_CACHE_DIR"):
        return Path(given) / "programs"
    import platformdirs

    return platformdirs.user_cache_path("phjax") / "programs"


def _seal(key: str, packed: bytes) -> bytes:
    return hashlib.sha256(key.encode() + packed).digest()


def _is_private(status: os.stat_result) -> bool:
    if not hasattr(os, "getuid"):  # Windows, where the cache folder is in the user's profile
        return True
    others_may_write = status.st_mode & (stat.S_IWGRP | stat.S_IWOTH)
    return status.st_uid in (os.getuid(), 0) and not others_may_write


def read(key: str) -> bytes | None:
    """What was written under a key, if it is there and whole."""
    if (home := folder()) is None:
        return None
    path = home / (key + _SUFFIX)
    try:
        with path.open("rb") as file:
            seal = file.read(_DIGEST)
            packed = file.read()
            if not _is_private(os.fstat(file.fileno())) or seal != _seal(key, packed):
                return None
    except OSError:
        return None
    with contextlib.suppress(OSError):
        os.utime(path)
    return zlib.decompress(packed)


def write(key: str, content: bytes) -> None:
    """Keep an entry, and drop those longest unused if the folder has grown too large."""
    if (home := folder()) is None:
        return
    packed = zlib.compress(content, 1)
    with contextlib.suppress(OSError):
        home.mkdir(0o700, parents=True, exist_ok=True)
        handle, draft = tempfile.mkstemp(_SUFFIX, "draft-", home)
        try:
            with open(handle, "wb") as file:
                file.write(_seal(key, packed) + packed)
            os.replace(draft, home / (key + _SUFFIX))
        finally:
            Path(draft).unlink(missing_ok=True)
        _trim(home)


def _trim(home: Path) -> None:
    entries = [(path.stat(), path) for path in home.glob("*" + _SUFFIX)]
    total = 0
    for status, path in sorted(entries, key=lambda entry: -entry[0].st_mtime):
        total += status.st_size
        if total > MAX_BYTES:
            path.unlink(missing_ok=True)
