"""Each product's label, such as its season or its category, as a place in a list of names."""

from collections.abc import Hashable, Sequence
from typing import Any, NamedTuple

import numpy as np
from jaxtyping import Int

from jaxorder.errors import InputError


class Labels(NamedTuple):
    """Names in order of first appearance, and each product's place among them, or -1 if none."""

    names: list[Hashable]
    index: Int[np.ndarray, " products"]  # type: ignore[assignment]

    @classmethod
    def of(cls, field: str, labels: Any, count: int | None = None) -> "Labels":
        if labels is None:
            return cls([], np.full(count or 1, -1))
        if isinstance(labels, str) or not hasattr(labels, "__len__"):
            labels = [labels] * (count or 1)
        listed = labels if isinstance(labels, list | tuple) else np.asarray(labels).tolist()
        if count is not None and len(listed) != count:
            raise InputError(
                f"{field} has {len(listed):,} labels, for {count:,} products. Give each product "
                "one, and give sales as [periods, products]."
            )
        try:
            names = [name for name in dict.fromkeys(listed) if not is_blank(name)]
        except TypeError:
            raise InputError(f"{field} must be a flat list, with a label a product.") from None
        place = {name: at for at, name in enumerate(names)}
        return cls(names, np.array([place.get(name, -1) for name in listed], int))

    def among(self, names: Sequence[Hashable]) -> Int[np.ndarray, " products"]:
        """Each product's place in other `names`. Case counts only where it tells two apart."""
        place = {folded(name): at for at, name in enumerate(names)}
        exact = {name: at for at, name in enumerate(names)}
        found = [exact.get(name, place.get(folded(name), -1)) for name in self.names]
        return np.array([*found, -1])[self.index]

    def strangers(self, names: Sequence[Hashable]) -> list[Any]:
        """Those of these names that are not among the others."""
        places = Labels(self.names, np.arange(len(self.names))).among(names)
        return [name for name, place in zip(self.names, places, strict=True) if place < 0]

    def take(self, products: np.ndarray) -> "Labels":
        used, index = np.unique(np.append(self.index[products], -1), return_inverse=True)
        return Labels([self.names[at] for at in used[1:]], index[:-1] - 1)


def is_blank(label: Any) -> bool:
    return label is None or str(label) in ("", "nan", "<NA>", "NaT")


def folded(label: Hashable) -> str:
    """A label without its case and spacing, by which two spellings of it are matched."""
    return " ".join(str(label).casefold().split()).removesuffix(".0")
