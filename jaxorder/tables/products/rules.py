"""The columns of buying rules, in which a blank means that a product has no such rule."""

from collections.abc import Mapping

import numpy as np

from jaxorder.tables.files.headers import quoted
from jaxorder.tables.products.fields import Fields

NO_RULE = {"capacity_use": 1.0, "minimum_order": 0.0, "pack_size": 1.0, "maximum_order": np.inf}


def label_key(name: str) -> str:
    """Letter case and spacing do not tell two factories, groups or seasons apart."""
    return " ".join(name.casefold().split())


def read_factories(table: Fields) -> tuple[list[str], dict[str, np.ndarray]]:
    """The names in order of appearance, and the field that indexes them. A blank is a name too."""
    header = table.headers.get("factory")
    typed: list[str] = [] if header is None else table.sheet.text(header).to_list()
    if not any(typed):
        return [], {}
    names, index = numbered(typed)
    return names, {"factory": index}


def numbered(labels: list[str]) -> tuple[list[str], np.ndarray]:
    """The different names in order of appearance, and each label's place among them."""
    found: dict[str, tuple[int, str]] = {}
    index = [found.setdefault(label_key(name), (len(found), name))[0] for name in labels]
    return [name for _, name in found.values()], np.array(index, float)


def rules_in_use(table: Fields, numbers: Mapping[str, np.ndarray]) -> dict[str, np.ndarray]:
    """The rules that bind some product. The others stay None, and so are not compiled."""
    rules = {
        name: numbers[name]
        for name, idle in NO_RULE.items()
        if name in numbers and (numbers[name] != idle).any()
    }
    least, pack = rules.get("minimum_order", np.zeros(1)), rules.get("pack_size", np.ones(1))
    if "pack_size" in rules:
        complaint = "is not a whole number. Give the units in one pack."
        table.complain("pack_size", (pack > 0) & (pack % 1 > 0), complaint)
    if (most := rules.get("maximum_order")) is not None:
        pack = np.where(pack > 0, pack, np.nan)
        smallest = pack * np.maximum(np.ceil(least / pack), 1)
        others = [table.headers[name] for name in ("minimum_order", "pack_size") if name in rules]
        complaint = f"is below the smallest whole order under {quoted(others)}. Correct either."
        stuck = (most > 0) & (least <= most) & (smallest > most)
        table.complain("maximum_order", stuck, complaint if others else "is under one unit.")
    return rules
