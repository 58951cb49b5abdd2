"""`jax.jit` for the entry points, whose executables a command can keep from one run to the next.

JAX's own cache saves only compiling. A whole executable saves tracing and lowering too. Until
`use_executables` is called, which the library never does, `kept` is plain `jax.jit`.
"""

import functools
import hashlib
import os
import pickle
import platform
import sys
import tempfile
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Any

import jax
import numpy as np
from jax.experimental import serialize_executable
from jax.experimental.compilation_cache import compilation_cache
from jax.stages import Compiled

SUFFIX = ".executable"
_LIBRARIES = ("jax", "jaxlib", "optax", "equinox", "numpy", "scipy")
_CPU_FACTS = ("vendor_id", "model name", "flags", "CPU part", "Features")

_executables: "Executables | None" = None


def kept(function: Callable[..., Any]) -> Callable[..., Any]:
    """`jax.jit` of a function that depends only on its arguments and this package's source."""
    jitted = jax.jit(function)

    def call(*arguments: Any) -> Any:
        if _executables is None:
            return jitted(*arguments)
        return _executables.find(jitted, arguments)(*arguments)

    return call


def use_executables(executables: "Executables | None") -> None:
    global _executables
    _executables = executables


class Executables:
    """Compiled entry points: in memory, and in `folder` if there is one.

    Loading an entry runs its code, so only the user may be able to write to the folder.
    """

    def __init__(self, folder: Path | None) -> None:
        self.folder = folder
        self.loaded: dict[str, Compiled] = {}

    def find(self, jitted: Any, arguments: tuple[Any, ...]) -> Callable[..., Any]:
        leaves, structure = jax.tree.flatten(arguments)
        if any(isinstance(leaf, jax.core.Tracer) for leaf in leaves):
            return jitted
        layout = str(structure)
        if " at 0x" in layout or "Mesh(" in layout:  # their text does not say what they do
            return jitted
        key = _key(jitted, layout, leaves)
        if key not in self.loaded:
            path = self.folder / f"{key}{SUFFIX}" if self.folder else None
            compiled = _load(path, structure) if path else None
            if compiled is None:
                lowered = jitted.lower(*arguments)
                with _without_jax_cache():
                    compiled = lowered.compile()
                if path:
                    _save(path, compiled, "lapack_" in lowered.as_text())
            self.loaded[key] = compiled
        return self.loaded[key]


def current_device() -> Any:
    chosen = jax.config.jax_default_device  # type: ignore[attr-defined]
    return chosen if isinstance(chosen, jax.Device) else jax.local_devices(backend=chosen)[0]


def _key(jitted: Any, layout: str, leaves: list[Any]) -> str:
    """A digest of all that could change the executable."""
    device = current_device()
    facts = (
        _installation(),
        (jitted.__module__, jitted.__qualname__, layout),
        [repr(jax.typeof(leaf)) for leaf in leaves],
        (device.id, device.device_kind, device.client.platform, device.client.platform_version),
        sorted((name, repr(value)) for name, value in jax.config.values.items()),
        sorted(item for item in os.environ.items() if item[0].startswith(("XLA_", "LIBTPU_"))),
    )
    return hashlib.sha256(repr(facts).encode()).hexdigest()


@functools.cache
def _installation() -> str:
    source = hashlib.sha256()
    for path in sorted(Path(__file__).parent.rglob("*.py")):
        with suppress(OSError):  # such as an editor's lock, which is a broken link
            source.update(path.name.encode() + path.read_bytes())
    versions = [__import__(name).__version__ for name in _LIBRARIES]
    return repr((source.hexdigest(), versions, sys.version, platform.machine(), _processor()))


def _processor() -> list[str]:
    """Machines that share a home folder may not share an instruction set."""
    with suppress(OSError):
        lines = Path("/proc/cpuinfo").read_text().splitlines()
        if facts := {line for line in lines if line.startswith(_CPU_FACTS)}:
            return sorted(facts)
    return [platform.node(), platform.processor()]


@contextmanager
def _without_jax_cache() -> Iterator[None]:
    """What JAX's cache gives back cannot be relied on to serialise again."""
    enabled = jax.config.values["jax_enable_compilation_cache"]
    jax.config.update("jax_enable_compilation_cache", False)
    compilation_cache.reset_cache()
    try:
        yield
    finally:
        jax.config.update("jax_enable_compilation_cache", enabled)
        compilation_cache.reset_cache()


def _seal(path: Path, body: bytes) -> bytes:
    """Tells a whole entry under its own name from a damaged or misplaced one."""
    return hashlib.sha256(path.name.encode() + body).digest()


def _save(path: Path, compiled: Compiled, needs_lapack: bool) -> None:
    # An entry only saves time, so no failure to write one may stop the run.
    with suppress(Exception):
        code, *structures = serialize_executable.serialize(compiled)
        # A tree of Equinox modules survives pickling, but its bare structure does not.
        trees = [each.unflatten([0] * each.num_leaves) for each in structures]
        body = pickle.dumps((code, trees, needs_lapack))
        descriptor, draft = tempfile.mkstemp(SUFFIX, dir=path.parent)
        try:
            with open(descriptor, "wb") as file:
                file.write(_seal(path, body) + body)
            os.replace(draft, path)
        finally:
            Path(draft).unlink(missing_ok=True)


def _load(path: Path, structure: Any) -> Compiled | None:
    # Whatever is wrong with an entry, the remedy is to compile again.
    with suppress(Exception):
        content = path.read_bytes()
        seal, body = content[:32], content[32:]
        if seal != _seal(path, body):
            return None
        code, trees, needs_lapack = pickle.loads(body)
        inputs, outputs = map(jax.tree.structure, trees)
        if jax.tree.structure(trees[0][0]) != structure:
            return None
        if needs_lapack:  # JAX links it only while lowering, and a call without it would crash
            jax.jit(jax.lax.linalg.cholesky).lower(np.eye(2))
        device = current_device()
        compiled = serialize_executable.deserialize_and_load(
            code, inputs, outputs, device.client, [device]
        )
        with suppress(OSError):
            path.touch()  # the entries used longest ago are the first to go
        return compiled
    return None
