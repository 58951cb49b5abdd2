import os

import jax
import pytest
from hypothesis import settings

# Compiling is nearly all that the tests cost, and XLA's older CPU emitters do it twice as fast.
if jax.__version_info__[:2] == (0, 10):
    os.environ.setdefault("XLA_FLAGS", "--xla_cpu_use_fusion_emitters=false")

# Runs must repeat, and an example that compiles takes far longer than the rest.
settings.register_profile("repeatable", derandomize=True, deadline=None, database=None)
settings.load_profile("repeatable")


@pytest.fixture
def float64():
    with jax.enable_x64(True):
        yield


@pytest.fixture
def unoptimised():
    """For a small problem with a large program, which takes longer to optimise than to run."""
    before = jax.config.read("jax_disable_most_optimizations")
    jax.config.update("jax_disable_most_optimizations", True)
    yield
    jax.config.update("jax_disable_most_optimizations", before)
