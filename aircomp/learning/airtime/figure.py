"""Air time against device SNR, a line for each scheme."""

import io

from matplotlib.figure import Figure
from matplotlib.ticker import FormatStrFormatter, LogLocator, NullFormatter

from aircomp.learning.airtime.measure import VALUE_BITS, Point

_LINES = {
    "orthogonal": ("Taking turns", "tab:red", "s-"),
    "digital": ("aircomp, adaptive", "tab:blue", "o-"),
    "ofdma": ("OFDMA, as many at once as aircomp", "tab:green", "^--"),
    "ofdma-all": ("OFDMA, all at once", "tab:olive", "v:"),
    "sum-capacity": ("Sum capacity, all at once", "black", "-."),
}


def figure_of(points: list[Point]) -> bytes:
    """A PNG file."""
    figure = Figure(figsize=(7.5, 4.6), layout="constrained")
    axes = figure.add_subplot(yscale="log")
    for scheme, (label, colour, style) in _LINES.items():
        line = [(p.device_snr_db, p.air_seconds) for p in points if p.scheme == scheme]
        width = 2.5 if scheme == "digital" else 1.2
        axes.plot(*zip(*line, strict=True), style, color=colour, label=label, linewidth=width)
    axes.set(
        xlabel="SNR of each device at full power (dB)",
        ylabel="Air time of a round (s)",
        xticks=sorted({point.device_snr_db for point in points}),
        title=f"{points[0].devices} devices with {points[0].values:,} values of {VALUE_BITS} bits "
        "each, simulated indoor channel",
    )
    axes.yaxis.set_major_locator(LogLocator(subs=(1, 1.5, 2, 3, 5, 7)))
    axes.yaxis.set_major_formatter(FormatStrFormatter("%g"))
    axes.yaxis.set_minor_formatter(NullFormatter())
    axes.grid(alpha=0.3)
    axes.legend()
    image = io.BytesIO()
    figure.savefig(image, format="png", dpi=100)
    return image.getvalue()
