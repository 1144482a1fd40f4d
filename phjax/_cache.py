"""JAX's persistent compilation cache, in the user's cache folder."""

import os
import tempfile
import warnings


def enable() -> None:
    """Turn the cache on, unless PHJAX_NO_CACHE is set or JAX has one already.

    PHJAX_CACHE_DIR moves it. A folder that cannot be written to is still read.
    """
    import jax
    import platformdirs

    refused = os.environ.get("PHJAX_NO_CACHE", "") not in ("", "0")
    if refused or jax.config.values["jax_compilation_cache_dir"]:
        return
    folder = os.environ.get("PHJAX_CACHE_DIR") or platformdirs.user_cache_dir("phjax")
    try:
        os.makedirs(folder, mode=0o700, exist_ok=True)
        tempfile.TemporaryFile(dir=folder).close()
        worth_saving = 0.05
    except OSError:
        if not os.path.isdir(folder):
            return
        worth_saving = float("inf")
    # A damaged entry or a full disk only costs the time to compile.
    warnings.filterwarnings("ignore", "Error (reading|writing) persistent compilation cache")
    jax.config.update("jax_compilation_cache_dir", folder)
    jax.config.update("jax_persistent_cache_min_compile_time_secs", worth_saving)
