"""The entries of a saved season's JSON, each of which is checked as it is asked for."""

import contextlib
import json
from pathlib import Path
from typing import Any

import numpy as np

from jaxorder.checks import as_typed
from jaxorder.errors import InputError
from jaxorder.tables.files.headers import quoted, shorten
from jaxorder.tables.files.sources import record

KIND = "jaxorder season"
Shape = tuple[int | None, ...]

_REMEDY = "Give the file that jaxorder solve --reviews wrote with --season."
_LARGEST = float(np.finfo(np.float32).max)


class Entries:
    """A JSON object of a season's file, which remembers which of its entries have been read."""

    def __init__(self, path: Path, content: dict[str, Any], prefix: str = "") -> None:
        self.path, self.content, self.prefix, self.read = path, content, prefix, {"format"}

    @classmethod
    def of(cls, path: Path) -> "Entries":
        try:
            content = json.loads(path.read_bytes(), object_pairs_hook=record)
        except OSError as cause:
            raise InputError(f"{path} cannot be read: {cause.strerror}. {_REMEDY}") from None
        except (ValueError, RecursionError) as cause:
            raise InputError(
                f"{path} is not a season's file, or is damaged: {cause}. {_REMEDY}"
            ) from None
        if not isinstance(content, dict) or content.get("format") != KIND:
            raise InputError(f"{path} is not a season's file. {_REMEDY}")
        return cls(path, content)

    def error(self, name: str, complaint: str) -> InputError:
        entry = quoted([self.prefix + name])
        return InputError(f"{self.path} is damaged: {entry} {complaint}. {_REMEDY}")

    def get(self, name: str) -> Any:
        if name not in self.content:
            raise self.error(name, "is missing")
        self.read.add(name)
        return self.content[name]

    def part(self, name: str) -> "Entries":
        """An entry that is itself an object."""
        if not isinstance(content := self.get(name), dict):
            raise self.error(name, "does not hold entries by name")
        return Entries(self.path, content, f"{self.prefix}{name}.")

    def refuse_others(self) -> None:
        """Refuse an entry that was never read, which may be a mistyped one."""
        if unknown := sorted(self.content.keys() - self.read):
            raise self.error(unknown[0], "is no part of a saved season")

    def texts(self, name: str, count: int | None = None) -> list[str]:
        texts = self.get(name)
        if not isinstance(texts, list) or not all(isinstance(each, str) for each in texts):
            raise self.error(name, "is not a list of texts")
        if count not in (None, len(texts)):
            raise self.error(name, f"does not hold {count} texts")
        return texts

    def names(self, name: str) -> list[str]:
        """Texts that are all different."""
        if len(set(names := self.texts(name))) < len(names):
            raise self.error(name, "has a name twice")
        return names

    def numbers(self, name: str, shape: Shape, null: float | None = None) -> np.ndarray:
        """Finite numbers of a shape in which None is any length. A `null` may have a meaning."""
        # As objects, since NumPy would turn null into NaN, true into 1 and "5" into 5.
        cells = np.array(self.get(name), object)
        if cells.ndim != len(shape) or any(
            wanted not in (None, found) for wanted, found in zip(shape, cells.shape, strict=True)
        ):
            sizes = " by ".join("any" if each is None else str(each) for each in shape)
            raise self.error(name, f"does not hold {sizes} numbers" if shape else "is no number")
        for cell in cells.ravel().tolist():
            number = type(cell) in (int, float) and abs(cell) <= _LARGEST
            if not number and (cell is not None or null is None):
                raise self.error(name, f"has {shorten(json.dumps(cell))} in place of a number")
        values = cells.astype(float)
        return values if null is None else np.where(np.isnan(values), null, values)


def plain(values: Any) -> Any:
    """Nested lists of the shortest numbers that read back the same, with null for the rest."""
    numbers = as_typed(values)
    return np.where(np.isfinite(numbers), numbers, None).tolist()  # type: ignore[call-overload]


def is_season(path: Path) -> bool:
    """Whether a file starts as a saved season does. One that cannot be read is not."""
    with contextlib.suppress(OSError):
        if path.suffix.lower() == ".json" and path.is_file():
            with path.open("rb") as file:
                return f'"{KIND}"'.encode() in file.read(200)
    return False
