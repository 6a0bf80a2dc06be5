"""Make a capture of one NB-IoT packet, as a mistuned radio would save it, and decode it with the command."""

import subprocess
import sys
import tempfile
from pathlib import Path

import numpy as np

import distmud

RATE_HZ = 1.92e6
TUNING_ERROR_HZ = 3200
GRANTS = """spacing_hz,subcarrier,mcs,resource_units,repetitions,rnti,cell_id,frame,slot,start_s,frequency_hz
3750,20,6,3,1,17,0,0,0,0.01,2000000000
"""

grant = distmud.Npusch(3750, subcarrier=20, mcs=6, resource_units=3, repetitions=1, rnti=17, cell_id=0, frame=0, slot=0)
silence = np.zeros(round(0.01 * RATE_HZ))
sent = np.concatenate([silence, grant.transmit(b"thirty-two bytes from a device.."), silence])
seconds = np.arange(len(sent)) / RATE_HZ
noise = 5 * np.random.default_rng(0).standard_normal(2 * len(sent)).view(complex)
heard = sent * np.exp(2j * np.pi * TUNING_ERROR_HZ * seconds) + noise

with tempfile.TemporaryDirectory() as folder:
    heard.astype(np.complex64).tofile(Path(folder, "capture.cf32"))
    Path(folder, "grants.csv").write_text(GRANTS)
    words = "detect capture.cf32 --grants grants.csv --sample-rate 1920000 --centre-hz 2e9"
    subprocess.run([sys.executable, "-m", "distmud", *words.split()], cwd=folder, check=True)
