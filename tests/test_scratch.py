import signal
import subprocess
import sys

import pytest

from jaxorder.scratch import scratch_files

STOPPED_WHILE_WRITING = """
import os, pathlib, signal, sys
from jaxorder.tables.write import write_files

os.fsync = lambda descriptor: signal.raise_signal(signal.SIGTERM)
write_files({pathlib.Path(sys.argv[1]): b"new"})
"""


def test_a_process_that_is_stopped_leaves_the_old_file_and_nothing_else(tmp_path):
    (plan := tmp_path / "plan.csv").write_text("old")
    status = subprocess.run([sys.executable, "-c", STOPPED_WHILE_WRITING, plan], check=False)
    assert status.returncode == -signal.SIGTERM
    assert (list(tmp_path.iterdir()), plan.read_text()) == ([plan], "old")


@pytest.mark.parametrize("handler", [signal.SIG_DFL, print])
def test_a_programs_own_handling_of_signals_stays(tmp_path, handler):
    before = signal.signal(signal.SIGTERM, handler)
    with scratch_files([tmp_path / "plan.csv"]) as (draft,):
        draft.touch()
    assert signal.signal(signal.SIGTERM, before) == handler
    assert not draft.exists()
