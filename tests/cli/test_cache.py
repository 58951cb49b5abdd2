import os
import subprocess
import sys

import pytest

from jaxorder.cli.cache import own_folder, trim

# A Cholesky factor, since it calls a library that a fresh process has not yet linked.
RUN = """
import sys, jax, numpy as np
from jaxorder.cli.cache import use_cache
from jaxorder.compiled import compiled

@compiled
def factor(matrix):
    print("traced")
    return jax.numpy.linalg.cholesky(matrix)

use_cache(sys.argv[1] == "on")
print(factor(4 * np.eye(2)).sum())
"""


@pytest.fixture(autouse=True)
def folder(tmp_path, monkeypatch):
    monkeypatch.setenv("XDG_CACHE_HOME", str(tmp_path))
    monkeypatch.delenv("JAX_COMPILATION_CACHE_DIR", raising=False)
    return tmp_path / "jaxorder"


@pytest.mark.slow
def test_another_process_finds_the_code_unless_switched_off(folder):
    def run(switch):
        return subprocess.check_output([sys.executable, "-c", RUN, switch], text=True).split()

    assert run("off") == ["traced", "4.0"]
    assert not folder.exists()
    assert run("on") == ["traced", "4.0"]
    assert run("on") == ["4.0"]
    (entry,) = folder.iterdir()  # and nothing in JAX's own cache, which never mends an entry
    entry.write_bytes(entry.read_bytes()[:20])
    assert [run("on"), run("on")] == [["traced", "4.0"], ["4.0"]]


@pytest.mark.skipif(sys.platform == "win32", reason="modes are POSIX's")
@pytest.mark.parametrize("fault", ["open", "open parent", "group", "another's", "their parent"])
def test_a_folder_that_others_control_is_not_used(folder, capsys, monkeypatch, fault):
    assert own_folder() == folder
    if fault == "another's":
        monkeypatch.setattr("os.getuid", lambda: folder.stat().st_uid + 1)
    elif fault == "group":
        monkeypatch.setattr("jaxorder.cli.cache._alone_in", lambda group: False)
        folder.parent.chmod(0o770)
    elif fault == "their parent":
        if os.getuid():
            pytest.skip("only root can give a folder away")
        os.chown(folder.parent, 12345, -1)
    else:
        (folder if fault == "open" else folder.parent).chmod(0o777)
    assert own_folder() is None
    assert "other users can write" in capsys.readouterr().err


def test_a_bucket_is_no_folder(folder, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setenv("JAX_COMPILATION_CACHE_DIR", "gs://bucket/code")
    assert own_folder() == folder
    assert list(tmp_path.iterdir()) == [folder]


def test_a_folder_that_cannot_be_made(folder, capsys):
    folder.write_text("a file")
    assert own_folder() is None
    assert "cannot be made" in capsys.readouterr().err


def test_the_oldest_entries_go_first_and_nothing_else_does(tmp_path):
    for time, name in enumerate(["notes.txt", "a.executable", "b-cache", "c.executable"]):
        (tmp_path / name).write_bytes(bytes(10))
        os.utime(tmp_path / name, (time, time))
    trim(tmp_path, most_bytes=15)
    assert {path.name for path in tmp_path.iterdir()} == {"notes.txt", "c.executable"}
