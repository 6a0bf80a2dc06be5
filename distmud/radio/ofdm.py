"""CP-OFDM as each satellite hears it. With times in samples, terminal k sends in symbol l

    s(t) = Σ_n X[n, l] · exp(j2π·(n − N//2)·(t − l·(fft + prefix) − prefix) / fft) / √fft

and a satellite samples Σ_k h · s(t − delay) · exp(j2π·doppler·(t − delay)) at whole t, plus unit noise.
"""

import numpy as np

from distmud.arrays import Array, ComplexArray
from distmud.radio.offsets import Air


def time_samples(air: Air, channel: ComplexArray, users: Array, resources: Array, grid: ComplexArray) -> ComplexArray:
    """(J, samples), without noise. These `users` send `grid` (users, symbols, D) on their `resources` (users, D)."""
    period = air.fft + air.prefix
    symbols = grid.shape[1]
    samples = np.zeros((channel.shape[2], air.length(symbols)), np.complex64)
    tones = (resources - len(channel) // 2)[:, :, None] / air.fft
    for satellite, row in enumerate(samples):
        delays = air.delays[users, satellite]
        dopplers = air.dopplers[users, satellite][:, None, None]
        starts = np.ceil(delays).astype(int)
        within = (starts - delays)[:, None, None] + np.arange(period)
        carriers = np.exp(2j * np.pi * (tones * (within - air.prefix) + dopplers * within)) / np.sqrt(air.fft)
        carriers *= channel[resources, users[:, None], satellite][:, :, None]
        turns = np.exp(2j * np.pi * dopplers * period * np.arange(symbols)[:, None]).astype(np.complex64)
        for start, burst in zip(starts, (grid * turns) @ carriers.astype(np.complex64), strict=True):
            row[start : start + burst.size] += burst.ravel()
    return samples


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
