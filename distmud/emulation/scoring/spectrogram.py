"""What one cell hears in the first frame, before and after the other cells' packets are cancelled."""

from collections.abc import Collection
from dataclasses import replace

import numpy as np

from distmud.arrays import ComplexArray
from distmud.emulation.setup.setting import Setting
from distmud.results.result import Spectrogram

_BINS_PER_TONE = 4
_COLUMNS = 16


def spectrogram_of(setting: Setting, receiver: str, lost: Collection[int]) -> Spectrogram | None:
    """At the satellite that hears most terminals. The packets that were not `lost` leave by their true channels."""
    cells = setting.sky.cells
    if cells is None or not cells.has_grant.any():
        return None
    satellite = int(np.bincount(setting.sky.paths.satellite).argmax())
    heard = setting.uplink.signal_at(satellite)
    streams = heard.streams
    assert streams.air is not None
    is_own = cells.serving[streams.terminal] == satellite
    stays = is_own | np.isin(streams.terminal, list(lost))
    left = replace(heard, streams=streams._replace(gains=streams.gains * stays[:, None]))

    bins = _BINS_PER_TONE * streams.air.fft
    before, after = (signal.samples(0, setting.block_symbols)[0] for signal in (heard, left))
    band_hz = streams.air.fft * setting.scenario.nb_iot.spacing_hz
    return Spectrogram(
        receiver=receiver,
        satellite=satellite,
        own_terminals=int(is_own.sum()),
        other_terminals=int((~is_own).sum()),
        seconds=len(before) / band_hz,
        band_hz=band_hz,
        before_db=_levels_db(before, bins),
        after_db=_levels_db(after, bins),
    )


def _levels_db(samples: ComplexArray, bins: int) -> list[list[int]]:
    """Over the noise, by time and then by rising frequency."""
    window = np.hanning(bins)
    pieces = np.lib.stride_tricks.sliding_window_view(samples, bins)[:: bins // 2]
    powers = np.abs(np.fft.fftshift(np.fft.fft(pieces * window), axes=1)) ** 2 / (window**2).sum()
    columns = [group.mean(axis=0) for group in np.array_split(powers, min(_COLUMNS, len(powers)))]
    levels: list[list[int]] = np.round(10 * np.log10(columns)).astype(int).tolist()
    return levels
