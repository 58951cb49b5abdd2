"""The commands in docs/season.md run, and print the figures that the page quotes."""

import re
import shlex
import shutil
from pathlib import Path

import pytest

PAGE = Path(__file__).parents[2] / "docs" / "season.md"
STEP = re.compile(r"^```sh\njaxorder ([^\n]*)\n```\n\n```text\n(.*?)^```", re.MULTILINE | re.DOTALL)


@pytest.mark.slow
def test_the_season(command, season, figure):
    examples = PAGE.parents[1] / "examples"
    shutil.copytree(examples / "shop", ".", dirs_exist_ok=True)
    steps = STEP.findall(PAGE.read_text())
    assert len(steps) == PAGE.read_text().count("\njaxorder ") > 0
    for line, quoted in steps:
        if "products.csv" in line:  # the page has moved on to the other folder
            shutil.copytree(examples / "season", ".", dirs_exist_ok=True)
        status, out, err = command(*shlex.split(line))
        assert (status, err) == (0, "")
        for label in (row.split("  ")[0] for row in quoted.splitlines()):
            assert figure(out, label) == pytest.approx(figure(quoted, label), rel=5e-3), label
    assert "00731" in Path("plan.html").read_text()
