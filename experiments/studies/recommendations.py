"""The forecast judged on what it recommends: each answer under a budget of work is emulated at 85% of its size."""

from pathlib import Path

import distmud
from distmud import Scenario
from distmud.errors import collected_warnings
from distmud.forecast import judged
from distmud.forecast.designs import CHOICES
from experiments.common import header, options, row
from experiments.studies.cases import measured_apart

SHARE = 0.85


def constellations(preset: str, starlink: str) -> dict[str, dict]:
    shell = {"preset": preset, "run.detectors": "hybrid"}
    sparser = {"planes": 16, "per_plane": 15, "altitude_km": 700, "inclination_deg": 45, "phasing": 7}
    return {
        "The shell": shell,
        "240 at 700 km": shell | {"orbits": sparser},
        "Starlink": shell | {"orbits": {"file": starlink, "name_filter": "DTC"}},
    }


def recommended(values: dict, gops: float) -> distmud.SizeResult:
    with collected_warnings():
        return distmud.size(Scenario(**values), judged.BLER, gops=gops, forecast=True, choose=CHOICES)


if __name__ == "__main__":
    starlink = "../shared/data/orbits/starlink.tle"
    args = options(__doc__, out="out/recommendations", preset="nb-iot-shell", orbits=starlink, only="")
    header(["Constellation", "--gops", "Setting", "Terminals", "Packets/s", "BLER at 85%", "Packets/s", "GOP/s"])
    for label, values in constellations(args.preset, args.orbits).items():
        for gops in judged.GOPS if args.only in label else ():
            answer = recommended(values, gops).receivers["hybrid"]
            count = answer.settings["terminals.count"]
            lighter = values | answer.settings | {"terminals.count": round(SHARE * count), "run.seed": 1}
            found = measured_apart(lighter, Path(args.out, args.preset, f"{label}, {gops}"))
            emulated = found["BLER"], found["Packets/s"], found["Busiest GOP/s"]
            row(label, gops, answer.setting(), f"{count:,}", f"{answer.packets_per_s:.0f}", *emulated)
