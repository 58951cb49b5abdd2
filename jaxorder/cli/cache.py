"""JAX's persistent compilation cache, which lets a second run start quickly."""

import os
from pathlib import Path

from jaxorder.cli.console import complain


def use_cache(wanted: bool) -> None:
    import jax

    jax.config.update("jax_enable_compilation_cache", wanted)
    if not wanted:
        return
    home = Path(os.environ.get("XDG_CACHE_HOME") or Path.home() / ".cache")
    folder = Path(os.environ.get("JAX_COMPILATION_CACHE_DIR") or home / "jaxorder")
    try:
        folder.mkdir(parents=True, exist_ok=True, mode=0o700)
    except OSError as cause:
        complain(f"Running without a cache, since {folder} cannot be made: {cause.strerror}.")
        return
    jax.config.update("jax_compilation_cache_dir", str(folder))
    jax.config.update("jax_persistent_cache_min_compile_time_secs", 0)
