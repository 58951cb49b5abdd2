"""A saved season is checked whole. version-1.json is the tutorial's, as first released."""

import json
from pathlib import Path

import numpy as np
import pytest

from jaxorder.errors import InputError
from jaxorder.tables.season.saved import read_season

FILE = Path(__file__).with_name("version-1.json")
CONTENT = json.loads(FILE.read_text())
SKUS = CONTENT["skus"]


def refusal(tmp_path, content):
    (path := tmp_path / "season.json").write_text(json.dumps(content))
    with pytest.raises(InputError) as caught:
        read_season(path)
    return str(caught.value).replace(str(path), "")


def with_first(entry, value):
    return [with_first(entry[0], value), *entry[1:]] if isinstance(entry, list) and entry else value


def test_version_1_opens_whole_in_any_order_of_products():
    saved = read_season(FILE).of_products(SKUS[::-1], np.arange(6)[::-1], np.ones(6))
    assert (saved.calendar.reviews, saved.capacity.tolist()) == ((2, 5), [[600], [600]])
    for name, values in saved.fields.items():
        stored = np.array(CONTENT[name], values.dtype)
        np.testing.assert_array_equal(values, stored[..., ::-1] if stored.ndim > 1 else stored)


@pytest.mark.parametrize("name", sorted(CONTENT.keys() - {"format"}))
def test_damage_to_any_entry_is_refused_by_name(tmp_path, name):
    entry = CONTENT[name]
    wrong = [{}, [entry], with_first(entry, float("nan")), with_first(entry, [1, 2]), None]
    if name != "capacity":  # where null is no limit
        wrong.append(with_first(entry, None))
    if name not in ("skus", "factories"):
        wrong.append(with_first(entry, "5"))
    for value in wrong:
        assert name in refusal(tmp_path, CONTENT | {name: value})
    assert name in refusal(tmp_path, {key: CONTENT[key] for key in CONTENT.keys() - {name}})


@pytest.mark.parametrize(
    ("name", "value"),
    [
        ("capacity", [300, 300]),
        ("capacity", [[-1], [600]]),
        ("capacity", [[600, 600], [600, 600]]),
        ("reviews", [5, 2]),
        ("periods", 10.5),
        ("lead_time", with_first(CONTENT["lead_time"], -1)),
        ("swing", with_first(CONTENT["swing"], 0)),
        ("covariance", with_first(CONTENT["covariance"], -4)),
        ("lift", [row[1:] for row in CONTENT["lift"]]),
        ("skus", with_first(SKUS, SKUS[1])),
        ("capacities", [[300], [300]]),
    ],
)
def test_impossible_values_are_refused_by_name(tmp_path, name, value):
    assert name in refusal(tmp_path, CONTENT | {name: value})
