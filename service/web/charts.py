"""The geometry of charts. `shared/charts.html` draws it."""

import math
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass

WIDTH, HEIGHT = 480, 200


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
