"""The kernels that a call would launch on an A100, counted where there is no GPU.

    python -m benchmarks.kernels FOLDER

FOLDER is filled with JAX's CUDA compiler if it is empty, which takes 600 MB. Nothing is run, so
these are counts and not times. A loop whose length depends on the data counts once.
"""

import os
import re
import subprocess
import sys
from importlib.metadata import version
from pathlib import Path
from typing import Any

import numpy as np

from benchmarks.timing import Result

FOLDER = "JAXORDER_CUDA_COMPILER"  # the environment variable that names it to each process
MEMORY = 80e9
_A100 = """gpu_device_info { threads_per_block_limit: 1024 threads_per_warp: 32
shared_memory_per_block: 49152 shared_memory_per_core: 167936 threads_per_core_limit: 2048
core_count: 108 fpus_per_core: 64 block_dim_limit_x: 2147483647 block_dim_limit_y: 65535
block_dim_limit_z: 65535 memory_bandwidth: 2039040000000 l2_cache_size: 41943040
clock_rate_ghz: 1.41 device_memory_size: 85100068864 shared_memory_per_block_optin: 166912
cuda_compute_capability { major: 8 } registers_per_core_limit: 65536
registers_per_block_limit: 65536 }
platform_name: "CUDA" device_description_str: "NVIDIA A100-SXM4-80GB" """


def install(folder: Path) -> None:
    """Put the CUDA compiler that suits this JAX into `folder`, unless it is there."""
    if not (folder / "jax_plugins").is_dir():
        packages = [f"jax-cuda12-{part}=={version('jaxlib')}" for part in ("pjrt", "plugin")]
        command = [sys.executable, "-m", "pip", "install", "-q", "--no-deps", "--target", folder]
        subprocess.run([*command, *packages, "nvidia-cuda-nvcc-cu12"], check=True)


def a100(folder: str) -> Any:
    """A device that can only be compiled for. Call this before JAX makes any array."""
    sys.path.insert(0, folder)
    flags = f"--xla_gpu_autotune_level=0 --xla_gpu_cuda_data_dir={folder}/nvidia/cuda_nvcc"
    os.environ.update(JAX_PLATFORMS="cpu", XLA_FLAGS=flags)
    import jax
    from jax.experimental import topologies

    jax.config.update("jax_platforms", "cpu")
    jax.devices()
    return topologies.get_topology_desc(
        "a100", "cuda", target_config=_A100, topology="1x1x1"
    ).devices[0]


def count(device: Any, function: Any, *arguments: Any) -> Result:
    """The `kernels` in one call of `jax.jit(function)`, and its `scratch` memory."""
    import jax

    import jaxorder as jo

    def placed(leaf: Any) -> Any:
        kind, sharding = jax.typeof(leaf), jax.sharding.SingleDeviceSharding(device)
        return jax.ShapeDtypeStruct(kind.shape, kind.dtype, sharding=sharding)

    with jo.tuned_for("gpu", MEMORY):
        program = jax.jit(function).trace(*jax.tree.map(placed, arguments)).lower().compile()
    kernels, waits = launches(program.as_text())
    scratch = program.memory_analysis().temp_size_in_bytes
    return Result(kernels=kernels, scratch=scratch, note=f"{kernels:,} kernels, {waits:,} waits")


def launches(program: str) -> tuple[int, int]:
    """The kernels in a compiled program's text, and the times that the host waits for a value."""
    bodies: dict[str, list[str]] = {}
    for line in program.splitlines():
        if start := re.match(r"(ENTRY )?%?([\w.\-]+) \(.*\{$", line):
            body = bodies.setdefault("ENTRY" if start[1] else start[2], [])
        elif bodies and line.startswith("  "):
            body.append(line)

    def within(name: str) -> np.ndarray:
        found = np.zeros(2, int)
        for line in bodies[name]:
            found[0] += bool(re.search(r" (fusion|custom-call|copy|sort)\(", line))
            if loop := re.search(r" while\(.*body=%?([\w.\-]+)", line):
                known = re.search(r'known_trip_count":\{"n":"(\d+)', line)
                found += (
                    int(known[1]) * within(loop[1]) if known else np.add(within(loop[1]), [0, 1])
                )
            elif called := re.search(r" call\(.*to_apply=%?([\w.\-]+)", line):
                found += within(called[1])
            elif branches := re.search(r" conditional\(.*branch_computations=\{(.*?)\}", line):
                longest = np.max([within(each.strip(" %")) for each in branches[1].split(",")], 0)
                found += np.add(longest, [0, 1])
        return found

    kernels, waits = within("ENTRY").tolist()
    return kernels, waits


def counted(work: str, products: int, side: int = 32) -> Result:
    """Of a "solve", a "sweep" of `side` x `side` points, or a "season"."""
    install(Path(os.environ[FOLDER]))
    device = a100(os.environ[FOLDER])
    import jaxorder as jo
    from benchmarks.ours import from_law
    from benchmarks.season import season

    if work == "season":
        return count(device, jo.solve_season, *season(products).args)
    *problem, capacity = from_law("lognormal", products)
    if work == "solve":
        return count(device, jo.solve, *problem, capacity)
    grid = capacity * np.linspace(0.25, 2, side), np.linspace(0.5, 1.2, side)
    return count(device, jo.sweep, *problem, *grid)


def main() -> int:
    """The quick check: a large solve stays within its target."""
    os.environ[FOLDER] = sys.argv[1]
    found = counted("solve", 100_000)
    print(f"A solve of 100,000 products: {found.note}")
    return int(not 0 < found.kernels <= 700)


if __name__ == "__main__":
    sys.exit(main())
