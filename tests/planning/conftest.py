from tests.cli.conftest import cache_home, command, figure, season  # noqa: F401
