"""The key of a stored program: a hash of all that it was made from."""

import contextlib
import functools
import hashlib
import importlib.metadata
import io
import os
import pickle
import platform
import re
from collections.abc import Hashable, Mapping
from pathlib import Path
from types import NotImplementedType

import jax

from phjax.runtime.users_code import LIBRARIES, UNWRITABLE, is_users, package_of

_VARIABLES = "XLA_FLAGS", "TF_XLA_FLAGS", "LIBTPU_INIT_ARGS", "NVIDIA_TF32_OVERRIDE"
# Every setting of JAX counts, those of later versions too, but for these. They are about logs,
# caches, the choice of devices, and parts of JAX that phjax does not use.
_HARMLESS = re.compile(
    "jax_(log_|logging_|debug_log_|explain_|dump_|pprint_|traceback_filtering|tracer_error_"
    "|(enable_)?compilation_cache|(raise_)?persistent_cache|default_device$|platforms$"
    "|platform_name$|num_cpu_devices$|[a-z]+_visible_devices$|cross_host_|mtls_"
    "|pallas_|mosaic_|bcoo_)|jax2tf_|eager_constant_folding$"
)
_UNHASHABLE = dict, list
_SETTINGS = sorted(name for name in jax.config.values if not _HARMLESS.match(name))
# These read files or speak to people, and nothing that is traced calls them. Their source is in no
# key, so that an edit of a help string or a layout leaves the stored programs good.
_UNKEYED = re.compile(r"phjax\.(cli|present|report|plots|io|data\.read)(\.|$)")
_LONG = rb"QQQ[^Q\\]*(?:(?:\\.|Q(?!QQ))[^Q\\]*)*QQQ"  # a string, where Q is a quotation mark
_SHORT = rb"Q[^Q\\\n]*(?:\\.[^Q\\\n]*)*Q"
_STRING = b"|".join(form.replace(b"Q", mark) for form in (_LONG, _SHORT) for mark in (b'"', b"'"))
_CODE = rb"(?:[^\"'#\n]++|\n(?! *(?:\"{3}|#|\n))|%s)++" % _STRING
# Code, which is kept; or a comment, a docstring or an empty line. `ast` is too slow to run at every
# start, but a test checks that Python reads every file as this does.
_PIECE = re.compile(rb"(?s)(%s)|#[^\n]*|\n *(?:%s)?" % (_CODE, _LONG.replace(b"Q", b'"')))


def is_keyed(module: str) -> bool:
    """Whether this is one of phjax's modules whose source is in the key of every program."""
    return module.startswith("phjax.") and not _UNKEYED.match(module)


def keyed_sources(package: Path) -> dict[str, bytes]:
    """The source of each such module in the package's folder, by its name."""
    paths = sorted(path.relative_to(package) for path in package.rglob("*.py"))
    modules = {".".join(["phjax", *path.with_suffix("").parts]): path for path in paths}
    return {name: (package / path).read_bytes() for name, path in modules.items() if is_keyed(name)}


# Read now: once the package is upgraded, the files no longer describe this process.
_SOURCES = keyed_sources(Path(__file__).parents[1])


def code_alone(source: bytes) -> bytes:
    """Python source without its comments, docstrings and empty lines."""
    return b"".join(_PIECE.findall(b"\n" + source)).replace(b"  \n", b"\n")


def digest_of(sources: Mapping[str, bytes]) -> bytes:
    """A hash of modules' names and code."""
    parts = (name.encode() + code_alone(source) for name, source in sources.items())
    return hashlib.sha256(b"\0".join(parts)).digest()


def settings(config: Mapping[str, Hashable]) -> tuple[Hashable, ...]:
    """Those of `jax.config.values` that may change compiled code."""
    return tuple([repr(x) if isinstance(x, _UNHASHABLE) else x for x in map(config.get, _SETTINGS)])


@functools.cache
def _environment() -> bytes:
    """All that shapes machine code, apart from the call itself."""
    facts = [platform.python_version(), platform.machine(), *_SETTINGS]
    facts += [os.environ.get(name, "") for name in _VARIABLES]
    for name in LIBRARIES:
        with contextlib.suppress(importlib.metadata.PackageNotFoundError):
            facts.append(importlib.metadata.version(name))
    try:  # machines that share a home folder may differ in their instructions
        lines = Path("/proc/cpuinfo").read_text().partition("\n\n")[0].splitlines()
        facts += [line for line in lines if line.startswith(("flags", "Features", "model name"))]
    except OSError:
        facts.append(platform.node())
    return repr(facts).encode() + digest_of(_SOURCES)


class _KeyWriter(pickle.Pickler):
    """It writes functions and classes by name, so it refuses those whose source is in no key."""

    def reducer_override(self, obj: object) -> NotImplementedType:
        is_unkeyed = _UNKEYED.match(str(getattr(obj, "__module__", "")))
        # NumPyro orders a distribution's leaves afresh in each process, so a stored program may
        # swap them.
        if is_unkeyed or is_users(obj) or package_of(obj) == "numpyro":
            raise pickle.PicklingError(obj)
        return NotImplemented


def key_of(description: object) -> str | None:
    """None for a description that holds code whose source is in no key."""
    written = io.BytesIO()
    writer = _KeyWriter(written)
    writer.fast = True  # or equal values would be written differently if they were one object
    try:
        writer.dump(description)
    except UNWRITABLE:
        return None
    return hashlib.sha256(_environment() + written.getvalue()).hexdigest()
