"""The turbo decoder against the LDPC decoder, and `detect --grants` on a carrier whose 12 tones are all busy."""

import subprocess
import sys
import tempfile
import time
from pathlib import Path

import numpy as np

from distmud import LteTurbo, NrLdpc
from experiments.common import header, options, row
from tests import nb_iot

# A child's ru_maxrss starts from its parent's.
DETECT = """from distmud.cli.app import app
app(standalone_mode=False)
print(open("/proc/self/status").read().partition("VmHWM:")[2].split()[0])"""
SECOND_S = 0.96  # holds whole transmissions of any length that is tried


def megabits_per_s(code, iterations: int) -> float:
    generator = np.random.default_rng(0)
    signs = 1.0 - 2.0 * code.encode(generator.integers(2, size=(4096, code.k)))
    llrs = (2 * signs + 2 * generator.standard_normal(signs.shape)).astype(np.float32)
    if isinstance(code, NrLdpc):  # clean enough that no block is tried again
        llrs = (6 * signs + 12**0.5 * generator.standard_normal(signs.shape)).astype(np.float32)
    seconds = []
    for _ in range(5):
        began = time.process_time()
        code.decode(llrs, iterations, early_stop=False)
        seconds.append(time.process_time() - began)
    return len(llrs) * code.k / min(seconds) / 1e6


def write_busy_carrier(folder: Path, seconds: float, resource_units: int) -> float:
    """One stretch of samples, again and again. Returns the recording's length."""
    generator = np.random.default_rng(0)
    starts_s = np.arange(round(SECOND_S / (0.008 * resource_units))) * 0.008 * resource_units + 0.001
    heard = []
    for number, start_s in enumerate(starts_s):
        for subcarrier in range(12):
            grant = nb_iot.grant(subcarrier=subcarrier, resource_units=resource_units, rnti=12 * number + subcarrier)
            payload = nb_iot.payload_of(grant, generator)
            heard.append(nb_iot.Heard(grant, payload, 6, start_s, error_hz=generator.uniform(-200, 200)))
    stretch = nb_iot.samples_of(heard, generator)
    stretch_s = len(stretch) / nb_iot.RATE_HZ
    turns = round(seconds / stretch_s)
    nb_iot.write_recording(folder / "rx0", stretch[:0])
    with (folder / "rx0.sigmf-data").open("wb") as file:
        for _ in range(turns):
            stretch.tofile(file)
    rows = [one._replace(start_s=one.start_s + turn * stretch_s) for turn in range(turns) for one in heard]
    nb_iot.write_table(folder / "grants.csv", [rows])
    return turns * stretch_s


if __name__ == "__main__":
    args = options(__doc__, seconds=60.0)
    turbo = megabits_per_s(LteTurbo(280), 6)
    ldpc = megabits_per_s(NrLdpc(256, 512), 10)
    print(f"LteTurbo {turbo:.0f} Mb/s, NrLdpc {ldpc:.0f} Mb/s: a ratio of {turbo / ldpc:.2f}.\n")
    header(["Units", "Outcome", "Times real time", "MB"])
    for units in (10, 3, 1):
        with tempfile.TemporaryDirectory() as scratch:
            length_s = write_busy_carrier(Path(scratch), args.seconds, units)
            began = time.perf_counter()
            words = "detect", scratch, "--grants", Path(scratch, "grants.csv")
            *_, outcome, peak_kb = subprocess.check_output(
                [sys.executable, "-c", DETECT, *words], text=True
            ).splitlines()
            row(units, outcome, f"{length_s / (time.perf_counter() - began):.1f}", f"{int(peak_kb) / 1e3:.0f}")
