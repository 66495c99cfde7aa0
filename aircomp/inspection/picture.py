"""The picture of `aircomp inspect`."""

import io
import math
import warnings

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.patches import Patch, Rectangle

from aircomp.inspection.readings import View
from aircomp.inspection.spectrum import short_spectra
from aircomp.inspection.survey import MOST_FRAMES, Survey
from aircomp.phy import ofdm

_BINS, _ROWS = 256, 600
_RANGE_DB = 60
_COLOURS = {True: "lime", False: "red"}  # by whether the frame was accepted


def picture_of(title: str, view: View, survey: Survey) -> Figure:
    figure = Figure((12, 8), layout="constrained")
    figure.suptitle(title, parse_math=False)
    spectrum, channels, waterfall, constellation = figure.subplots(2, 2, height_ratios=(2, 3)).flat
    _draw_spectra(spectrum, waterfall, view, survey)
    channels.set(title="Each device's channel", xlabel="Subcarrier", ylabel="SNR (dB)")
    constellation.set(title="Each device's symbols, less the others'", xlabel="I", ylabel="Q")
    if survey.devices:
        _draw_devices(channels, constellation, survey)
    else:
        for axes in (channels, constellation):
            axes.set(xticks=[], yticks=[], xlabel="", ylabel="")
            axes.text(0.5, 0.5, "No device was heard", ha="center", transform=axes.transAxes)
    return figure


def png_of(figure: Figure) -> bytes:
    image = io.BytesIO()
    with warnings.catch_warnings(action="ignore"):  # of a file name's letters that the font lacks
        figure.savefig(image, format="png", dpi=100)
    return image.getvalue()


def _draw_spectra(spectrum: Axes, waterfall: Axes, view: View, survey: Survey) -> None:
    samples, rate = np.atleast_2d(view.piece.samples), view.rate
    to_piece = rate / view.sender_rate
    if len(survey.frames) == MOST_FRAMES:  # later ones were not looked at
        end = (survey.frames[-1].start_sample + survey.frame_samples) * to_piece
        samples = samples[:, : math.ceil(end)]
    powers = np.fft.fftshift(short_spectra(samples, _BINS, _BINS).mean(axis=0), axes=-1)
    # Spread evenly, or the frames would not lie under their marks.
    edges = np.linspace(0, len(powers), min(_ROWS, len(powers)) + 1).round().astype(int)
    rows = np.array([part.mean(axis=0) for part in np.split(powers, edges[1:-1])])
    levels = 10 * np.log10(rows / (rows.max() or 1) + 10 ** (-_RANGE_DB / 10))
    megahertz = np.fft.fftshift(np.fft.fftfreq(_BINS)) * rate / 1e6
    label, edge = "Frequency from the centre (MHz)", rate / 2e6

    mean = rows.mean(axis=0)
    spectrum.plot(megahertz, 10 * np.log10(mean / (mean.max() or 1) + 1e-12), linewidth=1)
    spectrum.set(title="Spectrum", xlabel=label, ylabel="Power (dB)", xlim=(-edge, edge))
    spectrum.grid(alpha=0.3)

    first, last = (1e3 * (view.piece.start + n) / rate for n in (0, len(powers) * _BINS))
    lowest = float(np.quantile(levels, 0.02))
    waterfall.imshow(
        levels, extent=(-edge, edge, last, first), aspect="auto", vmin=lowest, cmap="magma"
    )
    waterfall.set(title="Waterfall", xlabel=label, ylabel="Time (ms)")
    width = view.sender_rate * (ofdm.USED + 1) / ofdm.FFT_SIZE / 1e6
    left = (view.shift if view.swap_iq else -view.shift) / 1e6 - width / 2
    height, kinds = 1e3 * survey.frame_samples / view.sender_rate, set()
    for frame in survey.frames:
        kinds.add(is_good := frame.stage == "accepted")
        top = first + 1e3 * frame.start_sample / view.sender_rate
        waterfall.add_patch(
            Rectangle((left, top), width, height, fill=False, color=_COLOURS[is_good])
        )
    names = {True: "Frame accepted", False: "Frame lost"}
    if handles := [Patch(fill=False, color=_COLOURS[kind], label=names[kind]) for kind in kinds]:
        waterfall.legend(handles=handles, loc="lower right", fontsize="small")


def _draw_devices(channels: Axes, constellation: Axes, survey: Survey) -> None:
    for device in survey.devices:
        snrs_db = 10 * np.log10(device.snrs + 1e-6)
        colour, label = f"C{device.slot}", f"Slot {device.slot}"
        channels.plot(ofdm.USED_CARRIERS, snrs_db, color=colour, label=label)
        points = device.symbols.real, device.symbols.imag
        constellation.plot(*points, ".", color=colour, markersize=2, alpha=0.4)
    channels.legend(ncols=4, fontsize="small")
    constellation.set(xlim=(-2.5, 2.5), ylim=(-2.5, 2.5), aspect="equal")
    for axes in (channels, constellation):
        axes.grid(alpha=0.3)
