"""Compiled programs on disk, from which a command's next run starts.

JAX's own cache saves only compiling. A whole executable saves tracing and lowering too.
"""

import functools
import hashlib
import os
import pickle
import platform
import re
import sys
from collections.abc import Callable
from contextlib import suppress
from importlib import metadata
from pathlib import Path
from typing import Any

import jax
import numpy as np
from jax.experimental import serialize_executable
from jax.stages import Compiled

from jaxorder.hardware import current_device, hardware
from jaxorder.scratch import scratch_files

SUFFIX = ".executable"
_LIBRARIES = ("jax", "jaxlib", "optax", "equinox", "numpy", "scipy")
_ADDRESS = re.compile(r"(<function _\w+_(?:at_score|rows)) at 0x\w+")  # each has a name of its own
_CPU_FACTS = ("vendor_id", "model name", "flags", "CPU part", "Features")


class Executables:
    """Programs: in memory, and in `folder` if there is one.

    Loading an entry runs its code, so only the user may be able to write to the folder.
    """

    def __init__(self, folder: Path | None) -> None:
        self.folder = folder
        self.loaded: dict[Any, Callable[..., Any]] = {}

    def find(self, jitted: Any, arguments: tuple[Any, ...]) -> Callable[..., Any]:
        leaves, structure = jax.tree.flatten(arguments)
        call = (jitted, hardware(), structure, *map(jax.typeof, leaves))
        if call not in self.loaded:
            self.loaded[call] = self._fetch(jitted, arguments, structure, leaves)
        return self.loaded[call]

    def _fetch(self, jitted: Any, arguments: Any, structure: Any, leaves: list[Any]) -> Any:
        layout = _ADDRESS.sub(r"\1", str(structure))
        if self.folder is None or re.search(r" at 0x|Mesh\(", layout):  # text that says too little
            return jitted
        path = self.folder / f"{_key(jitted, layout, leaves)}{SUFFIX}"
        if (program := _load(path, structure)) is None:
            program = jitted.lower(*arguments).compile()
            _save(path, program)
        return program


def _key(jitted: Any, layout: str, leaves: list[Any]) -> str:
    """A digest of all that could change the executable."""
    device = current_device()
    facts = (
        _installation(),
        hardware(),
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
    versions = [
        getattr(sys.modules.get(name), "__version__", None) or metadata.version(name)
        for name in _LIBRARIES
    ]
    return repr((source.hexdigest(), versions, sys.version, platform.machine(), _processor()))


def _processor() -> list[str]:
    """Machines that share a home folder may not share an instruction set."""
    with suppress(OSError):
        lines = Path("/proc/cpuinfo").read_text().splitlines()
        if facts := {line for line in lines if line.startswith(_CPU_FACTS)}:
            return sorted(facts)
    return [platform.node(), platform.processor()]


def _seal(path: Path, body: bytes) -> bytes:
    """Tells a whole entry under its own name from a damaged or misplaced one."""
    return hashlib.sha256(path.name.encode() + body).digest()


def _save(path: Path, compiled: Compiled) -> None:
    # An entry only saves time, so no failure to write one may stop the run.
    with suppress(Exception):
        code, *structures = serialize_executable.serialize(compiled)
        # A tree of Equinox modules survives pickling, but its bare structure does not.
        trees = [each.unflatten([0] * each.num_leaves) for each in structures]
        body = pickle.dumps((code, trees))
        with scratch_files([path], SUFFIX) as (draft,):
            draft.touch(mode=0o600, exist_ok=False)
            draft.write_bytes(_seal(path, body) + body)
            draft.replace(path)


def _load(path: Path, structure: Any) -> Compiled | None:
    # Whatever is wrong with an entry, the remedy is to compile again.
    with suppress(Exception):
        content = path.read_bytes()
        seal, body = content[:32], content[32:]
        if seal != _seal(path, body):
            return None
        code, trees = pickle.loads(body)
        inputs, outputs = map(jax.tree.structure, trees)
        if jax.tree.structure(trees[0][0]) != structure:
            return None
        if b"lapack_" in code:  # JAX links it only while lowering, and a call would crash
            jax.jit(jax.lax.linalg.cholesky).lower(np.eye(2))
        device = current_device()
        compiled = serialize_executable.deserialize_and_load(
            code, inputs, outputs, device.client, [device]
        )
        with suppress(OSError):
            path.touch()  # the entries used longest ago are the first to go
        return compiled
    return None
