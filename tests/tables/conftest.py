import pytest


@pytest.fixture
def saved(tmp_path):
    """A CSV file from text whose rows end at each bar."""

    def save(text, name="t.csv"):
        (tmp_path / name).write_text(text.replace("|", "\n"), encoding="utf-8")
        return tmp_path / name

    return save
