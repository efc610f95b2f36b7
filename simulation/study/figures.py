"""The study's plots, tables and CSV files."""

import csv
from collections.abc import Iterator, Sequence
from dataclasses import asdict, fields
from pathlib import Path

from matplotlib.axes import Axes
from matplotlib.figure import Figure
from rich.console import RenderableType

from aggregator.mechanism import MECHANISMS
from service.terminal import table
from simulation.study.experiment import PRICED, Point, profit_lead

# Okabe and Ito's colours, with markers, so that the lines differ without colour too.
_STYLES = {
    "forecast": ("#0072B2", "o"),
    "exact": ("#009E73", "s"),
    "paper": ("#D55E00", "D"),
    "myopic": ("#CC79A7", "^"),
    "fcfs": ("#E69F00", "v"),
    "greedy": ("#56B4E9", "P"),
    "gcod": ("#555555", "X"),
}


def write_figures(folder: Path, by_cars: Sequence[Point], by_alpha: Sequence[Point]) -> None:
    for name, points, draw in (("figure1", by_cars, _figure1), ("figure2", by_alpha, _figure2)):
        if not points:
            continue
        with (folder / f"{name}.csv").open("w", newline="") as file:
            writer = csv.DictWriter(
                file, [each.name for each in fields(Point)], lineterminator="\n"
            )
            writer.writeheader()
            for row in map(asdict, points):
                writer.writerow(
                    {k: round(v, 3) if isinstance(v, float) else v for k, v in row.items()}
                )
        figure = draw(points)
        counts = sorted({each.trials for each in points})
        trials = f"{counts[0]} to {counts[-1]}" if len(counts) > 1 else counts[0]
        note = f"Means of {trials} trials, with 95% intervals"
        figure.supxlabel(note, fontsize="small", color="#555555")
        figure.savefig(folder / f"{name}.png", dpi=110)


def _figure1(points: Sequence[Point]) -> Figure:
    figure = Figure(figsize=(10, 4.4), layout="constrained")
    everyone, best = figure.subplots(1, 2)
    for axes, names, title in (
        (everyone, list(_STYLES), "All mechanisms"),
        (best, list(_STYLES)[:5], "The best five"),
    ):
        for name in names:
            own = [each for each in points if each.mechanism == name]
            _curve(axes, own, [each.cars for each in own])
        axes.set(title=title, xlabel="Cars")
    figure.legend(*everyone.get_legend_handles_labels(), loc="outside right center", frameon=False)
    return figure


def _figure2(points: Sequence[Point]) -> Figure:
    figure = Figure(figsize=(7, 4.8), layout="constrained")
    axes = figure.subplots()
    for name in PRICED:
        own = [each for each in points if each.mechanism == name]
        _curve(axes, own, [each.profit for each in own], [each.profit_ci95 for each in own])
    for each in points:
        if each.mechanism == "fcfs":
            place = (each.profit, each.efficiency)
            axes.annotate(f"{each.alpha:g}", place, (-16, -13), textcoords="offset points", size=8)
    axes.set(title=f"Marking up costs by alpha, {points[0].cars} cars", xlabel="Profit (yen)")
    axes.margins(0.07)
    axes.legend(frameon=False, loc="center left")
    return figure


def _curve(
    axes: Axes, points: Sequence[Point], x: Sequence[float], x_error: Sequence[float] | None = None
) -> None:
    name = points[0].mechanism
    y = [each.efficiency for each in points]
    y_error = [each.efficiency_ci95 for each in points]
    colour, marker = _STYLES[name]
    axes.errorbar(
        x,
        y,
        y_error,
        x_error,
        label=name,
        color=colour,
        marker=marker,
        markersize=4,
        elinewidth=0.7,
    )
    axes.set_ylabel("Efficiency (% of optimal)")
    axes.grid(alpha=0.25)
    axes.spines[["top", "right"]].set_visible(False)


def summary(by_cars: Sequence[Point], by_alpha: Sequence[Point]) -> Iterator[RenderableType]:
    cars = sorted({each.cars for each in by_cars})
    rows = [
        (
            name,
            *(
                f"{p.efficiency:.1f} ±{p.efficiency_ci95:.1f}"
                for p in by_cars
                if p.mechanism == name
            ),
        )
        for name in _STYLES
    ]
    yield table(("Cars", *(f">{count}" for count in cars)), rows, "Efficiency, % of optimal")
    rivals = [each for each in by_alpha if each.mechanism == "fcfs" and each.alpha > 1]
    leads = [
        (
            name,
            *(
                "" if (lead := profit_lead(by_alpha, name, r)) is None else f"{lead:+.0%}"
                for r in rivals
            ),
        )
        for name in MECHANISMS
    ]
    headings = ("Efficiency", *(f">{each.efficiency:.1f}%" for each in rivals))
    yield table(headings, leads, "Profit against fcfs at equal efficiency")
