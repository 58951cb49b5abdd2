from tests.cli.conftest import cache_home, command, season  # noqa: F401
