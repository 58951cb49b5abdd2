"""A small chart in SVG. Colours and strokes come from the page's style sheet, by class."""

import math
from collections.abc import Iterable
from typing import Any, NamedTuple
from xml.etree.ElementTree import Element, SubElement, tostring

import numpy as np
from markupsafe import Markup

_LETTER = 6.6  # the width of a digit, in the chart's own units
_TOP, _RIGHT, _BOTTOM = 26, 28, 42


class Axis(NamedTuple):
    """A range with labelled ticks. A `log` axis is spaced by log(1 + value), so it holds 0."""

    title: str
    low: float
    high: float
    ticks: dict[float, str]
    log: bool = False

    @classmethod
    def over(cls, title: str, *values: Any) -> "Axis":
        """The range of round numbers that covers `values`."""
        every = np.hstack([np.ravel(each) for each in values]).astype(float)
        every = every[np.isfinite(every)]
        low, high = (every.min(), every.max()) if every.size else (0, 0)
        if high - low <= 1e-5 * max(abs(low), abs(high), 1):  # rounding is not a trend
            room = max(0.01 * abs(high), 1)
            low, high = low - room * (abs(low) > 1e-5), high + room
        power = 10.0 ** math.floor(math.log10((high - low) / 6))
        step = next(each * power for each in (1, 2, 5, 10, 20) if 6 * each * power >= high - low)
        counts = range(math.floor(low / step + 1e-6), math.ceil(high / step - 1e-6) + 1)
        unit, suffix = (1e6, "M") if step >= 1e4 and max(high, -low) >= 1e6 else (1, "")
        places = max(0, -math.floor(math.log10(step / unit) + 1e-9))
        ticks = {n * step: f"{n * step / unit:,.{places}f}{suffix}" if n else "0" for n in counts}
        return cls(title, min(ticks), max(ticks), ticks)

    @classmethod
    def logarithmic(cls, title: str, high: float) -> "Axis":
        high = max(1.2 * high, 1)
        powers = [10.0**n for n in range(int(math.log10(high)) + 1)]
        ticks = {each: f"{each:,.0f}" for each in [0, *powers[:: 1 + len(powers) // 7]]}
        return cls(title, 0, high, ticks, log=True)

    def share(self, value: Any) -> Any:
        """How far along the axis `value` is, from 0 to 1."""
        if self.log:
            return np.log1p(np.maximum(value, 0)) / np.log1p(self.high)
        return (np.asarray(value, float) - self.low) / (self.high - self.low)


class Chart:
    """Two axes to draw between, in the data's units. All text is escaped."""

    def __init__(self, x: Axis, y: Axis, width: int = 500, height: int = 264) -> None:
        self.x, self.y = x, y
        self.left = 14 + _LETTER * max(map(len, y.ticks.values())) * (1 if y.title else 1.3)
        self.right, self.top, self.bottom = width - _RIGHT, _TOP if y.title else 4, height - _BOTTOM
        self.root = Element("svg", viewBox=f"0 0 {width} {height}", role="img")
        for value, label in x.ticks.items():
            at = self.across(value)
            self.add("line", "grid", x1=at, x2=at, y1=self.top, y2=self.bottom)
            self.add("text", "tick middle", label, x=at, y=self.bottom + 17)
        for value, label in y.ticks.items():
            at = self.down(value)
            self.add("line", "grid", x1=self.left, x2=self.right, y1=at, y2=at)
            self.add("text", "tick end" if y.title else "end", label, x=self.left - 8, y=at + 4)
        self.add("text", "tick middle", x.title, x=(self.left + self.right) / 2, y=height - 5)
        self.add("text", "tick", y.title, x=0, y=12)

    def across(self, value: Any) -> Any:
        return self.left + (self.right - self.left) * self.x.share(value)

    def down(self, value: Any) -> Any:
        return self.bottom - (self.bottom - self.top) * self.y.share(value)

    def add(self, tag: str, style: str, text: str | None = None, **attributes: Any) -> Element:
        """An element placed in the chart's own units."""
        written = {k: v if isinstance(v, str) else f"{v:.1f}" for k, v in attributes.items()}
        element = SubElement(self.root, tag, {"class": style, **written})
        element.text = text
        return element

    def line(self, style: str, x: Any, y: Any) -> None:
        self.add("polyline", style, points=" ".join(self._pairs(x, y)))

    def cloud(self, style: str, x: Any, y: Any) -> None:
        """Many dots as one element: strokes of no length, with round ends."""
        self.add("path", style, d="".join(f"M{at}h0" for at in dict.fromkeys(self._pairs(x, y))))

    def dot(self, style: str, x: float, y: float, tip: str, radius: float = 3.5) -> None:
        if np.isfinite(y):
            dot = self.add("circle", style, cx=self.across(x), cy=self.down(y), r=radius)
            SubElement(dot, "title").text = tip

    def cross(self, x: float, y: float) -> None:
        """The mark of a point that did not converge. One with no value sits on the axis."""
        at = f"{self.across(x):.1f},{self.down(y if np.isfinite(y) else self.y.low):.1f}"
        self.add("path", "unconverged", d=f"M{at}m-6,-6l12,12m0,-12l-12,12")

    def box(self, style: str, x: tuple[float, float], y: tuple[float, float], tip: str) -> None:
        (left, right), (bottom, top) = self.across(np.array(x)), self.down(np.array(y))
        box = self.add("rect", style, x=left, y=top, width=right - left, height=bottom - top)
        SubElement(box, "title").text = tip

    def markup(self, description: str) -> Markup:
        self.root.set("aria-label", description)
        return Markup(tostring(self.root, encoding="unicode"))

    def _pairs(self, x: Any, y: Any) -> Iterable[str]:
        pairs = zip(self.across(x), self.down(y), strict=True)
        return (f"{across:.1f},{down:.1f}" for across, down in pairs if np.isfinite(down))
