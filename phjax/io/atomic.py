"""Writing a file whole or not at all."""

import os
import secrets
import shutil
from pathlib import Path

from phjax._errors import InputError


def check_writable(path: str | os.PathLike[str]) -> Path:
    """The file that would be written, refused now rather than after a long fit."""
    target = Path(os.path.realpath(os.path.expanduser(path)))
    try:
        exists = bool(target.stat())
    except (FileNotFoundError, NotADirectoryError):
        exists = False
    except OSError as error:
        raise InputError(f"Cannot write {path}: {error.strerror}. Give another name.") from None
    problems = {
        "is a folder or a device": exists and not target.is_file(),
        "is in a folder that does not exist": not target.parent.is_dir(),
        "is in a folder that cannot be written to": not os.access(target.parent, os.W_OK),
        "is read-only": exists and not os.access(target, os.W_OK),
    }
    for problem, applies in problems.items():
        if applies:
            raise InputError(f"Cannot write {path}: it {problem}. Give another file name.")
    return target


def write(path: str | os.PathLike[str], content: bytes) -> None:
    """Replace the file in one step, so that a failure leaves any old one as it was."""
    target = check_writable(path)
    draft = target.with_name(f".phjax-{secrets.token_hex(6)}.tmp")
    try:
        with draft.open("xb") as file:
            file.write(content)
            file.flush()
            os.fsync(file.fileno())
        if target.exists():
            shutil.copymode(target, draft)
        os.replace(draft, target)
    except OSError as error:
        raise InputError(f"Cannot write {path}: {error.strerror}. Try another place.") from None
    finally:
        draft.unlink(missing_ok=True)
