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
