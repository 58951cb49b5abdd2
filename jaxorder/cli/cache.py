"""The folder of compiled code, which lets a second run start quickly."""

import atexit
import os
import warnings
from contextlib import suppress
from pathlib import Path

from jaxorder.cli.console import complain

MOST_BYTES = 256 * 2**20


def use_cache(wanted: bool) -> None:
    """Keep the entry points as whole executables, and all else in JAX's persistent cache."""
    import jax

    from jaxorder.compiled import Executables, use_executables

    folder = own_folder() if wanted else None
    use_executables(Executables(folder))
    jax.config.update("jax_enable_compilation_cache", folder is not None)
    if folder is None:
        return
    jax.config.update("jax_compilation_cache_dir", str(folder))
    jax.config.update("jax_persistent_cache_min_compile_time_secs", 0)
    # JAX compiles again when an entry is damaged, so there is nothing for the user to do.
    warnings.filterwarnings("ignore", "Error (reading|writing) persistent compilation cache")
    atexit.register(trim, folder)


def own_folder() -> Path | None:
    """The cache's folder, unless someone else could put code in it."""
    try:
        home = os.environ.get("JAX_COMPILATION_CACHE_DIR") or os.environ.get("XDG_CACHE_HOME")
        folder = (Path(home or Path.home() / ".cache") / "jaxorder").resolve()
        folder.mkdir(parents=True, exist_ok=True, mode=0o700)
        exposed = _exposed(folder)
    except (OSError, RuntimeError) as cause:  # the second where there is no home
        complain(f"Running without a cache, since its folder cannot be made: {cause}")
        return None
    if exposed:
        complain(
            f"Running without a cache, since other users can write to {exposed}. "
            "Make it yours alone, or set XDG_CACHE_HOME to a folder that is."
        )
        return None
    return folder


def _exposed(folder: Path) -> Path | None:
    """The folder if others can write to it, or one above it through which they can replace it."""
    if not hasattr(os, "getuid"):  # Windows, where a profile is private and modes mean nothing
        return None
    status = folder.stat()
    if status.st_uid != os.getuid() or status.st_mode & 0o022:
        return folder
    for parent in folder.parents:
        if parent.stat().st_mode & 0o1002 == 0o002:  # open to all, and not sticky as /tmp is
            return parent
    return None


def trim(folder: Path, most_bytes: int = MOST_BYTES) -> None:
    """Delete the oldest entries until the rest fit."""
    from jaxorder.compiled import SUFFIX

    entries = []
    with suppress(OSError):
        for path in folder.iterdir():
            if path.name.endswith((SUFFIX, "-cache")):
                with suppress(OSError):  # another run may be trimming too
                    status = path.stat()
                    entries.append((status.st_mtime, status.st_size, path))
    total = 0
    for _, size, path in sorted(entries, reverse=True):
        total += size
        if total > most_bytes:
            with suppress(OSError):
                path.unlink()
