import jax
import pytest
from hypothesis import settings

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
