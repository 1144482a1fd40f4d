"""The bytes of a file, a stream or standard input, unpacked."""

import io
import os
import sys
import zipfile
from collections.abc import Iterator
from contextlib import contextmanager
from typing import IO

from xopen import xopen

from phjax._errors import InputError
from phjax.data.read.table import listing

MAX_BYTES = 2 * 10**9
_BLOCK_BYTES = 2**24
ZIP = b"PK\3\4"  # the first bytes of a zip file
Source = str | os.PathLike[str] | IO[str] | IO[bytes]


def unpacked(source: Source) -> bytes:
    """The whole content. A workbook is a zip file too, and is left as it is."""
    with parsing("file"):
        with xopen(io.BytesIO(_raw(source)), "rb", threads=0) as file:
            content = _limited(file)
        if not content.startswith(ZIP):
            return content
        with zipfile.ZipFile(io.BytesIO(content)) as archive:
            _check_size(sum(member.file_size for member in archive.infolist()))
            names = [n for n in archive.namelist() if not n.endswith(("/", ".DS_Store"))]
            if "[Content_Types].xml" in names or "mimetype" in names:
                return content
            if len(names := [name for name in names if "__MACOSX" not in name]) == 1:
                return archive.read(names[0])
    raise InputError(f"The zip file holds {listing(names) or 'no file'}. Unpack it and name one.")


def _raw(source: Source) -> bytes:
    if not isinstance(source, str | os.PathLike):
        return _limited(source)
    if source == "-":
        if sys.stdin is None or sys.stdin.isatty():
            raise InputError("Nothing is piped to standard input. Pipe claims in, or name a file.")
        return _limited(getattr(sys.stdin, "buffer", sys.stdin))
    try:
        with open(os.path.expanduser(source), "rb") as file:
            return _limited(file)
    except OSError as error:
        raise InputError(
            f"Cannot open {str(source)[:300]!r}: {error.strerror}. Give the path of a claims file."
        ) from None


def _limited(stream: IO[str] | IO[bytes]) -> bytes:
    content = io.BytesIO()
    while block := stream.read(_BLOCK_BYTES):
        content.write(block.encode() if isinstance(block, str) else block)
        _check_size(content.tell())
    return content.getvalue()


def _check_size(size: int) -> None:
    if size > MAX_BYTES:
        raise InputError("The data exceed the limit of 2 GB. Save only the columns you need.")


@contextmanager
def parsing(kind: str) -> Iterator[None]:
    """Turn whatever a library raises on a damaged file into an InputError."""
    try:
        yield
    except (InputError, KeyboardInterrupt, SystemExit, MemoryError):
        raise
    except BaseException as error:  # a Rust panic is not an Exception
        cause = str(error).partition("\n")[0][:200]
        raise InputError(
            f"The {kind} cannot be read ({cause}). It may be damaged, cut short or locked: save it "
            "again, or as CSV."
        ) from None
