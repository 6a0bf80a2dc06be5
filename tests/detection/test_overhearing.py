"""Another cell's device, found by its pilots in samples that owe nothing to the emulation."""

import numpy as np
import pytest
from scipy.signal import resample_poly

from distmud import Npusch
from distmud.coding.npusch import identities_of, shape_of
from distmud.coding.npusch_framing import npusch_framing, npusch_pilots
from distmud.detection.tones.bank import FilterBank, time_step
from distmud.detection.tones.peak_fit import PeakFit
from distmud.detection.tones.pilot_scan import Window, scan_pilots
from distmud.detection.tones.residual import ToneResidual
from distmud.radio.tone_layout import layout_of
from distmud.radio.tones import ToneFrame
from distmud.scenario.nb_iot import tone_hz
from distmud.simd.pool import Pool

RATE_HZ = 240e3
SUBCARRIER, CELL = 9, 6
DELAY_S, DOPPLER_HZ, DOPPLER_RATE_HZ_PER_S = 1.37e-3, 21_345.0, -83.0
LAYOUT = layout_of(ToneFrame(3750, RATE_HZ, slots=512, bits_per_symbol=2, segment_ms=64))
LENGTH = round(LAYOUT.frame.length + 4e-3 * RATE_HZ)


def grant(cell):
    return Npusch(3750, SUBCARRIER, mcs=2, resource_units=8, repetitions=4, rnti=77, cell_id=cell, frame=0, slot=0)


def pilots(cells):
    return npusch_pilots(3750, 512, np.array(cells)).of(np.arange(len(cells)))


def residual(snr_db, seed):
    """The noise has unit power on a tone."""
    generator = np.random.default_rng(seed)
    sent = grant(CELL).transmit(generator.integers(2, size=grant(CELL).payload_bits))
    from_middle_s = (np.arange(len(sent)) - len(sent) / 2) / 1.92e6
    sent = sent * np.exp(2j * np.pi * (DOPPLER_HZ + DOPPLER_RATE_HZ_PER_S * from_middle_s / 2) * from_middle_s)
    heard = resample_poly(np.r_[np.zeros(round(DELAY_S * 1.92e6)), sent], 1, 8)
    samples = generator.standard_normal((LENGTH, 2)) @ [1, 1j] / np.sqrt(2)
    samples[: len(heard)] += heard * np.sqrt(10 ** (snr_db / 10) * 3750 / RATE_HZ)
    found = ToneResidual(LENGTH, LAYOUT.grid.period, 1, Pool())
    found.add(np.zeros(1, int), samples[None])
    return found


def peaks_in(samples, cells):
    starts = np.arange(0, 3.5e-3 * RATE_HZ, time_step(LAYOUT))
    most_rates = np.full(len(starts), 150 / RATE_HZ**2)
    windows = [Window(own, 0.0, starts, -most_rates, most_rates) for own in pilots(cells)]
    return scan_pilots(LAYOUT, FilterBank(LAYOUT, samples, 0), windows)


def fitted(samples, tones, cells):
    framing = npusch_framing(shape_of(grant(CELL)), identities_of([grant(cell) for cell in cells]))
    return PeakFit(LAYOUT, samples, pilots(cells)).fit(tones, framing.combined)


@pytest.mark.parametrize("seed", range(3))
def test_a_device_6_db_below_the_noise_is_measured_and_told_from_a_cell_with_the_same_pilots(seed):
    samples = residual(-6, seed)
    cells = np.array([CELL + 16, CELL, CELL + 2])
    peaks = peaks_in(samples, cells)
    is_strongest = peaks.device == 0
    readings = cells[peaks.window[is_strongest]]
    assert {CELL, CELL + 16} <= set(readings)

    fit = fitted(samples, peaks.tones[is_strongest], readings)
    assert ((fit.agreement > 0) == (readings == CELL)).all()
    best = fit.agreement.argmax()
    start, _, frequency, doppler_rate, _ = fit.tones[best]
    assert start / RATE_HZ == pytest.approx(DELAY_S, abs=40e-6)
    assert (frequency + fit.slip[best]) * RATE_HZ == pytest.approx(tone_hz(3750, SUBCARRIER) + DOPPLER_HZ, abs=50)
    assert doppler_rate * RATE_HZ**2 == pytest.approx(DOPPLER_RATE_HZ_PER_S, abs=6)
    assert 10 * np.log10(fit.power[best]) == pytest.approx(-6, abs=1.5)


def test_noise_gives_few_peaks_and_their_data_symbols_unmask_them():
    samples = residual(-80, 0)
    cells = np.arange(4)
    peaks = peaks_in(samples, cells)
    assert 0 < len(peaks.window) < 30
    assert np.median(fitted(samples, peaks.tones, cells[peaks.window]).agreement) < -1


def test_a_codeword_fits_its_llrs_and_one_with_ten_wrong_bits_does_not():
    generator = np.random.default_rng(0)
    framing = npusch_framing(shape_of(grant(CELL)), identities_of([grant(CELL)]))
    users = np.zeros(200, int)
    payloads = generator.integers(256, size=(200, framing.payload_bytes), dtype=np.uint8)
    signs = framing.signs(users, payloads)
    snr = 10 ** (-10 / 10)  # about the decoder's threshold
    llrs = (2 * snr * signs + 2 * np.sqrt(snr) * generator.standard_normal(signs.shape)).astype(np.float32)
    _, passed = framing.decode_once(users, llrs)
    assert 0.1 < passed.mean() < 0.9
    assert framing.fits(users, payloads, llrs)[passed].all()
    assert framing.fits(users, payloads, 3 * llrs)[passed].all()
    payloads[:, :30:3] ^= 1
    assert not framing.fits(users, payloads, llrs).any()
