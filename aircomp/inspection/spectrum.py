"""What samples show before anything is decoded: their spectrum, symbol length and centre."""

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from aircomp.phy.ofdm import FFT_SIZE, USED
from aircomp.recordings.capture import MAX_OVERSAMPLING
from aircomp.support.arrays import Complex, Doubles

_BINS = 8192  # over twice the longest symbol
_FINER = 8  # steps that a lag is divided into
_STANDS_OUT = 4.5  # times the median likeness, which noise does at one lag in a million
_MOST_LAGS = 3
_TONE = 4.0  # times the neighbouring bins' median


def tamed(samples: Complex) -> Complex:
    """(antenna, sample): finite, and at most about one, whatever the bytes were."""
    finite = np.nan_to_num(np.atleast_2d(samples), nan=0, posinf=0, neginf=0)
    sizes = np.maximum(np.abs(finite.real), np.abs(finite.imag))
    if not sizes.any():
        return finite
    # A few wild samples, such as a header's, must not outweigh all the others.
    usual = np.quantile(sizes[sizes > 0][::7], 0.999)
    scaled = (np.where(sizes > 8 * float(usual), 0, finite) / np.float64(usual)).astype("F")
    return np.asarray(scaled)


def short_spectra(samples: Complex, bins: int, step: int) -> Doubles:
    """(..., time, bin), in the FFT's order. Their mean over the bins is the samples' power."""
    missing = max(bins - samples.shape[-1], 0)
    padded = np.pad(samples, [(0, 0)] * (samples.ndim - 1) + [(0, missing)])
    window = np.hanning(bins + 2)[1:-1]
    window /= np.linalg.norm(window)
    spectra = np.fft.fft(sliding_window_view(padded, bins, axis=-1)[..., ::step, :] * window)
    return np.asarray(np.square(spectra.real) + np.square(spectra.imag))


def spectrum_of_the_loud(samples: Complex) -> Doubles:
    """Without tones, and weighted so that short frames count for more than the pauses."""
    samples = np.atleast_2d(samples)
    padded = np.pad(
        samples - samples.mean(axis=-1, keepdims=True), [(0, 0), (_BINS // 2, _BINS // 2)]
    )
    spectra = short_spectra(padded, _BINS, _BINS // 2).sum(axis=0)
    spectrum = spectra.mean(axis=1) @ spectra
    around = np.median(spectrum.reshape(-1, 32), axis=1).repeat(32)
    return np.asarray(np.minimum(spectrum, _TONE * around))


def oversamplings(spectrum: Doubles) -> list[float]:
    """The recording's samples for each of the sender's, the likeliest first; none for noise.

    An OFDM symbol's prefix repeats 64 of the sender's samples later.
    """
    half = _BINS // 2
    padded = np.concatenate([spectrum[:half], np.zeros((_FINER - 1) * _BINS), spectrum[half:]])
    likeness = np.abs(np.fft.ifft(padded))
    low, high = (int(_FINER * FFT_SIZE * ratio) for ratio in (0.98, 1.02 * MAX_OVERSAMPLING))
    found: list[float] = []
    left = likeness[low:high].copy()
    while left.any() and len(found) < _MOST_LAGS:
        lag = low + int(left.argmax())
        usual = np.median(likeness[lag * 3 // 4 : lag * 5 // 4])
        if likeness[lag] > _STANDS_OUT * usual:
            found.append(lag / (_FINER * FFT_SIZE))
        left[max(lag * 15 // 16 - low, 0) : lag * 17 // 16 - low] = 0
    return found


def centre_of(spectrum: Doubles, oversampling: float) -> float:
    """Of the band that a signal of that width fills best, in cycles a sample."""
    offsets = np.fft.fftfreq(_BINS)
    band = np.abs(offsets) < (USED + 1) / FFT_SIZE / oversampling / 2
    # On a logarithmic scale the band's edges count for more than its fading.
    levels = np.log(spectrum + 1e-3 * spectrum.mean() + 1e-300)
    return float(offsets[np.fft.ifft(np.fft.fft(levels) * np.fft.fft(band)).real.argmax()])
