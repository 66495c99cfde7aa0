"""What the figures of a trial share."""

import io
from collections.abc import Hashable
from dataclasses import dataclass
from typing import Any

from matplotlib.axes import Axes
from matplotlib.figure import Figure

from aircomp.trials.point import Point
from aircomp.trials.words import decoder_label

MOST_CURVES = 24
LEGEND: dict[str, Any] = {"loc": "outside right upper", "fontsize": "small", "frameon": False}

_DOTS_AN_INCH = 110
_DASHES = "-", "--", "-."  # so that a curve under another still shows


class ShownFigure(Figure):
    """Shows itself in a notebook, which a plain one does only once pyplot is in use."""

    def __init__(self, width: float, height: float) -> None:
        super().__init__((width, height), layout="constrained")

    def _repr_png_(self) -> bytes:
        return rendered(self, "png")


@dataclass(frozen=True)
class Chart:
    name: str
    caption: str
    figure: Figure


def rendered(figure: Figure, kind: str) -> bytes:
    image = io.BytesIO()
    figure.savefig(image, format=kind, dpi=_DOTS_AN_INCH)
    return image.getvalue()


def single_plot(x_label: str, y_label: str, width: float = 5.5) -> tuple[Figure, Axes]:
    figure = ShownFigure(width, 3.8)
    axes = figure.add_subplot(xlabel=x_label, ylabel=y_label)
    axes.grid(alpha=0.3)
    return figure, axes


def line_style(number: int) -> dict[str, Any]:
    return {"color": f"C{number % 10}", "linestyle": _DASHES[number % len(_DASHES)]}


def literal(text: str) -> str:
    """Matplotlib would read mathematics between two dollar signs."""
    return text.replace("$", r"\$")


def values_of(point: Point, names: list[str]) -> tuple[Hashable, ...]:
    return tuple(decoder_label(point) if n == "decoder" else point.value_of(n) for n in names)


def telling_apart(points: list[Point], names: list[str]) -> list[str]:
    """As few of `names` as distinguish the same points; earlier ones are preferred."""

    def kinds(chosen: list[str]) -> int:
        return len({values_of(point, chosen) for point in points})

    for name in reversed(names):
        fewer = [other for other in names if other != name]
        if kinds(fewer) == kinds(names) and name not in ("users", "decoder"):
            names = fewer
    return names
