"""CP-OFDM as each satellite hears it. With times in samples, terminal k sends in symbol l

    s(t) = Σ_n X[n, l] · exp(j2π·(n − N//2)·(t − l·(fft + prefix) − prefix) / fft) / √fft

and a satellite samples Σ_k h · s(t − delay) · exp(j2π·doppler·(t − delay)) at whole t, plus unit noise. The Doppler's
rate adds exp(jπ·rate·u²) to each symbol, where u is its time from the frame's middle.
"""

import numpy as np

from distmud.arrays import Array, ComplexArray
from distmud.radio import waveform_kernel
from distmud.radio.offsets import Air
from distmud.radio.waveform_kernel import MARGIN, Grid, Transmissions
from distmud.simd import tiles


def stream_length(symbols: int) -> int:
    return tiles.tile_count(symbols) * tiles.WIDTH + 2 * MARGIN


def as_streams(symbols: ComplexArray) -> Array:
    """(..., symbols) as the kernels' (..., 2, length)."""
    count = symbols.shape[-1]
    streams = np.zeros((*symbols.shape[:-1], 2, stream_length(count)), np.float32)
    streams[..., 0, MARGIN : MARGIN + count] = symbols.real
    streams[..., 1, MARGIN : MARGIN + count] = symbols.imag
    return streams


def line_tiles(symbols: int, spare_periods: int) -> int:
    """Enough for a frame that starts in any of these periods."""
    return (symbols + spare_periods) // tiles.WIDTH + 1


def heard_samples(grid: Grid, spare: int, sent: Transmissions) -> ComplexArray:
    """One satellite's time samples, without noise."""
    period = grid.fft + grid.prefix
    lines = tiles.empty(line_tiles(grid.symbols, spare // period + 1), period, 2)
    lines.fill(0)
    scratch = (
        np.zeros((2, stream_length(grid.symbols)), np.float32),
        np.empty((sent.resources.shape[1], period), complex),
        np.empty(period, np.complex64),
        np.empty(period, np.uint32),
    )
    waveform_kernel.transmit(grid, sent, lines, scratch)
    in_time = np.ascontiguousarray(lines.transpose(0, 3, 1, 2)).view(np.complex64).ravel()
    return in_time[: grid.symbols * period + spare]


def aligned_fft(air: Air, samples: ComplexArray, resources: int, symbols: int) -> ComplexArray:
    """(J, N, symbols): what a receiver gets that takes every frame to have no offset. Its window is mid-prefix."""
    period = air.fft + air.prefix
    early = air.prefix // 2
    tones = np.arange(resources) - resources // 2
    frames = np.stack([row[start : start + symbols * period] for row, start in zip(samples, air.origins, strict=True)])
    windows = frames.reshape(len(samples), symbols, period)[:, :, air.prefix - early : period - early]
    spectrum = np.fft.fft(windows, norm="ortho")[:, :, tones] * np.exp(2j * np.pi * tones * early / air.fft)
    return np.ascontiguousarray(spectrum.transpose(0, 2, 1), np.complex64)


def aligned_channel(air: Air, channel: ComplexArray, symbols: int) -> ComplexArray:
    """The channel as that receiver would measure it in mid-frame, if the offsets were within the prefix."""
    tones = (np.arange(len(channel)) - len(channel) // 2)[:, None, None]
    late = air.delays - air.origins
    middle = (symbols * (air.fft + air.prefix) + air.prefix) / 2 - late
    return np.asarray(channel * np.exp(2j * np.pi * (air.dopplers * middle - tones * late / air.fft)))
