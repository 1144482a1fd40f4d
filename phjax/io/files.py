"""Saving and loading laws, fits, rankings, posteriors and analyses."""

import hashlib
import json
import zipfile
import zlib
from os import PathLike
from pathlib import Path
from typing import Any

import numpy as np

from phjax import __version__
from phjax._errors import InputError
from phjax.data.base import DataLike
from phjax.distributions.core.law import Law
from phjax.io import archives, atomic, codec
from phjax.io.schema import VERSION
from phjax.results.fit import Fit
from phjax.results.joint import JointFit
from phjax.results.posterior import Posterior
from phjax.workflows.analysis.analysed_fit import AnalysedFit
from phjax.workflows.analysis.result import Analysis
from phjax.workflows.selection.ranking import Ranking

_KINDS = Law, Fit, Ranking, Posterior, Analysis
_MAX_BYTES = 2 << 30


def _digest(content: object) -> str:
    return hashlib.sha256(
        json.dumps(content, sort_keys=True, separators=(",", ":")).encode()
    ).hexdigest()


def save(result: Law | Fit | Ranking | Posterior | Analysis, path: str | PathLike[str]) -> None:
    """Write a law, fit, ranking, posterior or analysis, with every digit but without the claims.

    The file is JSON; where there are draws, a zip archive of that and the draws. Of an average, it
    holds the draws that each model supplies.

    Args:
        result: What to save.
        path: The file to write. One that exists is replaced.

    Example:
        >>> import phjax
        >>> phjax.save(phjax.MatrixPareto([1.0], [[-2.0]], scale=1000.0), "law.json")
        >>> float(phjax.load("law.json").scale)
        1000.0
    """
    if not isinstance(result, _KINDS):
        raise InputError(
            f"A {type(result).__name__} cannot be saved. Call phjax.save(result, path) with a "
            "distribution, a fit, a ranking, a posterior or an analysis."
        )
    arrays: dict[str, np.ndarray] = {}
    has_draws = isinstance(result, Posterior | Analysis | AnalysedFit | JointFit)
    content = codec.encode(result, arrays if has_draws else None)
    head = {"format": "phjax", "version": VERSION, "written_by": __version__}
    text = json.dumps({**head, "sha256": _digest(content), "content": content}, allow_nan=False)
    atomic.write(path, archives.packed(text, arrays) if arrays else text.encode())


def _opened(path: Path) -> tuple[Any, dict[str, np.ndarray]]:
    with path.open("rb") as file:
        start = file.read(64)
    if not start.startswith(b"PK"):
        if b"{" not in start or path.stat().st_size > _MAX_BYTES:
            raise ValueError("it is not a file that phjax saved")
        return json.loads(path.read_bytes()), {}
    with zipfile.ZipFile(path) as members:
        if sum(member.file_size for member in members.infolist()) > _MAX_BYTES:
            raise ValueError("it unpacks to over 2 GB")
        document = json.loads(members.read(archives.DOCUMENT))
        _check_version(document, path)
        return document, archives.arrays_in(members)


def _check_version(document: Any, path: Path) -> None:
    if not isinstance(document, dict) or document.get("format") != "phjax":
        raise ValueError("it is not a file that phjax saved")
    if document["version"] > VERSION:
        raise InputError(
            f"{path} has format version {document['version']}, and this phjax reads up to "
            f"{VERSION}. Upgrade to phjax {document.get('written_by')} or later."
        )


def load(path: str | PathLike[str], claims: DataLike | None = None) -> Any:
    """Read a file that `save` wrote. See `save` for an example.

    Args:
        path: The file to read.
        claims: The claims that were fitted, which the file does not hold. With them, a fit gives
            intervals and diagnostics again. They are checked against the saved fingerprint.

    Returns:
        The law, fit, ranking, posterior or analysis that was saved.
    """
    path = Path(path).expanduser()
    try:
        document, arrays = _opened(path)
        _check_version(document, path)
        if _digest(document["content"]) != document["sha256"]:
            raise ValueError("its content does not match its checksum")
        result = codec.decode(document["content"], arrays, document["version"])
        if not isinstance(result, _KINDS):
            raise ValueError("it holds no result")
    except InputError:
        raise
    except (FileNotFoundError, IsADirectoryError, PermissionError) as error:
        raise InputError(f"Cannot read {path}: {error.strerror}. Check the file name.") from None
    except (
        ValueError, LookupError, TypeError, AttributeError, OSError, EOFError, RuntimeError,
        zipfile.BadZipFile, zlib.error,
    ) as error:  # fmt: skip
        raise InputError(
            f"{path} is damaged or is not a saved result ({error}). Restore it from a copy, or fit "
            "again with --save."
        ) from None
    return result if claims is None or isinstance(result, Law) else result._given(claims)
