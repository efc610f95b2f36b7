"""The geometry of charts. `shared/charts.html` draws it."""

import math
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass

WIDTH, HEIGHT = 480, 200
LETTER_WIDTH = 12
"""Room for a letter of a label, at the size that a phone needs."""


@dataclass(frozen=True)
class Scale:
    """A vertical axis that includes zero and ends on round numbers."""

    ticks: list[float]
    height: float

    @classmethod
    def over(cls, values: Iterable[float], height: float = HEIGHT, steps: int = 4) -> "Scale":
        low, high = min(values := [0, *values]), max(values)
        rough = (high - low or 1) / steps
        power = 10 ** math.floor(math.log10(rough))
        step = next(power * each for each in (1, 2, 2.5, 5, 10) if power * each >= rough)
        first, last = math.floor(low / step), math.ceil(high / step)
        return cls([round(step * n, 9) for n in range(first, max(last, first + 1) + 1)], height)

    def y(self, value: float) -> float:
        return round(self.height * (self.ticks[-1] - value) / (self.ticks[-1] - self.ticks[0]), 1)


@dataclass(frozen=True)
class LineChart:
    scale: Scale
    lines: dict[str, str]
    """SVG points, by name."""
    labels: dict[float, str]


def line_chart(series: Mapping[str, Sequence[float]], labels: Mapping[int, str]) -> LineChart:
    scale = Scale.over(value for values in series.values() for value in values)
    step = WIDTH / max(1, max(map(len, series.values())) - 1)
    lines = {
        name: " ".join(f"{step * index:.1f},{scale.y(value)}" for index, value in enumerate(values))
        for name, values in series.items()
    }
    return LineChart(scale, lines, {step * index: text for index, text in labels.items()})


@dataclass(frozen=True)
class Column:
    """One slot of a `SlotChart`."""

    label: str
    """Shown where there is room."""
    value: float
    kind: str
    title: str
    now: bool = False


@dataclass(frozen=True)
class SlotChart:
    scale: Scale
    width: int
    step: float
    bars: list[dict[str, object]]
    steps: dict[str, str]
    """SVG paths, by CSS class."""
    labels: dict[float, str]
    now: float | None


def slot_chart(
    columns: Sequence[Column],
    width: int,
    height: int,
    lines: Mapping[str, Sequence[float | None]] | None = None,
    least: float = 0,
) -> SlotChart:
    """A bar is at least `least` high, so that a slot whose price is zero still shows."""
    lines = lines or {}
    heights = [value for values in lines.values() for value in values if value is not None]
    scale = Scale.over([*heights, *(each.value for each in columns)], height)
    step = width / len(columns)
    bars: list[dict[str, object]] = [
        {
            "x": round(step * (index + 0.1), 1),
            "y": min(scale.y(each.value), scale.y(0) - (least if each.value >= 0 else 0)),
            "width": round(0.8 * step, 1),
            "height": round(max(least, abs(scale.y(each.value) - scale.y(0))), 1),
            "kind": each.kind,
            "title": each.title,
        }
        for index, each in enumerate(columns)
    ]
    steps = {
        kind: "".join(
            f"{'L' if i and values[i - 1] is not None else 'M'}"
            f"{step * i:.1f} {scale.y(value)}h{step:.1f}"
            for i, value in enumerate(values)
            if value is not None
        )
        for kind, values in lines.items()
    }
    labels: dict[float, str] = {}
    for index, each in enumerate(columns):
        x, room = round(step * index, 1), LETTER_WIDTH * len(each.label)
        if room and max(labels, default=-room) + room <= x <= width - room / 3:
            labels[x] = each.label
    now = next((round(step * index, 1) for index, each in enumerate(columns) if each.now), None)
    return SlotChart(scale, width, round(step, 1), bars, steps, labels, now)
