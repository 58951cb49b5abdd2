"""The folder of compiled code, which lets a second run start quickly."""

import atexit
import os
import stat
from contextlib import suppress
from pathlib import Path

from jaxorder.cli.console import complain

MOST_BYTES = 256 * 2**20


def use_cache(wanted: bool) -> None:
    """Keep every program that a command compiles, as a whole executable."""
    import jax

    from jaxorder.compiled import use_executables
    from jaxorder.executables import Executables

    folder = own_folder() if wanted else None
    use_executables(Executables(folder).find)
    # What JAX's own cache gives back cannot be relied on to serialise again.
    jax.config.update("jax_enable_compilation_cache", False)
    if folder is not None:
        atexit.register(trim, folder)


def own_folder() -> Path | None:
    """The cache's folder, unless someone else could put code in it."""
    try:
        home = os.environ.get("JAX_COMPILATION_CACHE_DIR", "")
        if "://" in home:  # a bucket, which others may write to and which is no path here
            home = ""
        home = home or os.environ.get("XDG_CACHE_HOME", "")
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
        status = parent.stat()
        shared = status.st_mode & 0o002 or (status.st_mode & 0o020 and not _alone_in(status.st_gid))
        # In a sticky folder, such as /tmp, only an entry's owner can replace it.
        if status.st_uid not in (0, os.getuid()) or (shared and not status.st_mode & stat.S_ISVTX):
            return parent
    return None


def _alone_in(group: int) -> bool:
    """Whether this is the user's private group, to which many systems open every new folder."""
    import grp
    import pwd

    with suppress(KeyError):
        user, members = pwd.getpwuid(os.getuid()), grp.getgrgid(group)
        own = user.pw_gid == group and members.gr_name == user.pw_name
        return own and set(members.gr_mem) <= {user.pw_name}
    return False


def trim(folder: Path, most_bytes: int = MOST_BYTES) -> None:
    """Delete the oldest entries until the rest fit."""
    from jaxorder.executables import SUFFIX

    entries = []
    with suppress(OSError):
        for path in folder.iterdir():
            if path.name.endswith((SUFFIX, "-cache")):  # the second are from earlier releases
                with suppress(OSError):  # another run may be trimming too
                    status = path.stat()
                    entries.append((status.st_mtime, status.st_size, path))
    total = 0
    for _, size, path in sorted(entries, reverse=True):
        total += size
        if total > most_bytes:
            with suppress(OSError):
                path.unlink()
