"""Opening a file, standard input or a stream, and telling its format from its bytes."""

import bz2
import gzip
import io
import lzma
import os
import sys
import tempfile
import zipfile
import zlib
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from pathlib import Path
from typing import IO, Any

from phjax._errors import InputError
from phjax.data._read.messages import listing, quote

MAX_BYTES = 2 * 10**9

_PACKED = {b"\x1f\x8b": gzip.open, b"BZh": bz2.open, b"\xfd7zXZ": lzma.open}
_FOREIGN = {
    b"%PDF": "a PDF",
    b"{\\rtf": "rich text",
    b"RDX": "an R data file",
    b"X\n\0\0": "an R data file",
    b"ARROW1": "an Arrow file",
    b"SQLite": "a database",
    b"\x28\xb5\x2f\xfd": "packed with Zstandard",
    b"7z\xbc\xaf": "packed with 7-Zip",
}
_DAMAGED = (OSError, EOFError, zlib.error, lzma.LZMAError, zipfile.BadZipFile, RuntimeError)


def open_source(source: Any, stack: ExitStack) -> tuple[IO[bytes], str]:
    """The unpacked, seekable bytes, and their format: text, workbook or parquet."""
    file = _open(source, stack)
    try:
        file = _unpack(file, stack)
        return file, _format(file)
    except (*_DAMAGED, UnicodeError) as error:
        raise InputError(
            f"The file cannot be unpacked ({error}). It is damaged, cut short or locked: "
            "save or copy it again."
        ) from None


def peek(file: IO[bytes], size: int) -> bytes:
    """The first bytes, leaving the file at its start."""
    file.seek(0)
    head = file.read(size)
    file.seek(0)
    return head


def _open(source: Any, stack: ExitStack) -> IO[bytes]:
    if hasattr(source, "read"):
        return _spool(source, stack)
    if source == "-":
        if sys.stdin is None or sys.stdin.isatty():
            raise InputError("Nothing is piped to standard input. Pipe claims in, or name a file.")
        return _spool(getattr(sys.stdin, "buffer", sys.stdin), stack)
    path = Path(os.path.expanduser(source))
    try:
        file = stack.enter_context(path.open("rb"))
    except (OSError, ValueError) as error:
        cause = getattr(error, "strerror", None) or error
        raise InputError(
            f"Cannot open {str(source)[:300]!r}: {cause}. Give the path of a claims file."
        ) from None
    if not path.is_file():  # a pipe, as from <(command)
        return _spool(file, stack)
    _check_size(path.stat().st_size)
    return file


def _check_size(size: int) -> None:
    if size > MAX_BYTES:
        raise InputError(
            f"The data exceed the limit of {MAX_BYTES / 1e9:g} GB, unpacked. Save only the "
            "columns you need, or pass an array to phjax.Claims."
        )


def _spool(stream: Any, stack: ExitStack) -> IO[bytes]:
    """A seekable copy, which stays in memory only while it is small."""
    copy: IO[bytes] = io.BytesIO()
    while block := _block(stream):
        _check_size(copy.tell() + len(block))
        if isinstance(copy, io.BytesIO) and copy.tell() > 2**25:
            held, copy = copy, stack.enter_context(tempfile.TemporaryFile())  # noqa: SIM115
            copy.write(held.getvalue())
        copy.write(block)
    copy.seek(0)
    return copy


def _block(stream: Any) -> bytes:
    try:
        block = stream.read(2**22)
        return block.encode() if isinstance(block, str) else block
    except UnicodeError as error:
        raise InputError(
            f"The stream was opened in the wrong encoding ({error}). Pass the path instead."
        ) from None


def _unpack(file: IO[bytes], stack: ExitStack) -> IO[bytes]:
    head = peek(file, 8)
    for magic, opener in _PACKED.items():
        if head.startswith(magic):
            with opener(file) as stream:
                return _spool(stream, stack)
    if not head.startswith(b"PK\3\4"):
        return file
    with zipfile.ZipFile(file) as archive:
        _check_size(sum(member.file_size for member in archive.infolist()))
        names = archive.namelist()
        if "[Content_Types].xml" in names or "mimetype" in names:  # a workbook is a zip file too
            return file
        names = [n for n in names if not n.endswith(("/", ".DS_Store")) and "__MACOSX" not in n]
        if len(names) != 1:
            raise InputError(
                f"The zip file holds {listing([quote(name) for name in names]) or 'no file'}. "
                "Unpack it and name the claims file."
            )
        with archive.open(names[0]) as stream:
            return _spool(stream, stack)


def _format(file: IO[bytes]) -> str:
    head = peek(file, 8)
    if head.startswith((b"PK\3\4", b"\xd0\xcf\x11\xe0")):
        return "workbook"
    if head.startswith(b"PAR1"):
        return "parquet"
    for magic, kind in _FOREIGN.items():
        if head.startswith(magic):
            raise foreign(kind)
    return "text"


def foreign(kind: str) -> InputError:
    """The error for a format that is not read."""
    return InputError(
        f"The file is {kind}, which phjax does not read. Save the claims as CSV, Excel (.xlsx) "
        "or Parquet."
    )


@contextmanager
def parsing(kind: str) -> Iterator[None]:
    """Turn whatever a compiled parser raises on a damaged file into an InputError."""
    try:
        yield
    except (InputError, KeyboardInterrupt, SystemExit, GeneratorExit, MemoryError):
        raise
    except BaseException as error:  # a Rust panic is not an Exception
        cause = str(error).partition("\n")[0][:200]
        raise InputError(
            f"The {kind} cannot be read ({cause}). It may be damaged or have a password: save it "
            "again, or as CSV."
        ) from None
