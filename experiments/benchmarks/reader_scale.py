"""What ten times the input costs each reader."""

import json
import tempfile
from pathlib import Path

from distmud.readers.codebook_text import read_codebook_text
from distmud.readers.orbit_file import read_orbits
from distmud.readers.terminal_file import read_terminals
from experiments.common import fastest, header, row
from tests.readers.samples import OMM, omm_csv, omm_xml, tle

_OMM_ELEMENT = omm_xml(OMM).split("<ndm>")[1].split("</ndm>")[0]
READERS = {
    "TLE": (read_orbits, 30_000, lambda count: tle() * count),
    "OMM CSV": (read_orbits, 30_000, lambda count: omm_csv(*[OMM] * count)),
    "OMM JSON": (read_orbits, 30_000, lambda count: json.dumps([OMM] * count)),
    "OMM XML": (read_orbits, 30_000, lambda count: f"<ndm>{_OMM_ELEMENT * count}</ndm>"),
    "Terminals": (lambda path: read_terminals(path, 0, "rural"), 10_000, lambda count: "lat,lon\n" + "1.5,2\n" * count),
    "Codebook CSV": (
        read_codebook_text,
        10_000,
        lambda count: "user,resource,re\n" + "".join(f"{k},0,1\n" for k in range(count)),
    ),
}


def main() -> None:
    header(["Reader", "Records", "CPU s", "÷ a tenth of them"])
    with tempfile.TemporaryDirectory() as folder:
        for name, (read, count, text) in READERS.items():
            seconds = []
            for records in (count // 10, count):
                Path(folder, "input").write_text(text(records))
                seconds.append(fastest(read, Path(folder, "input")))
            row(name, f"{count:,}", f"{seconds[1]:.2f}", f"{seconds[1] / seconds[0]:.1f}")


if __name__ == "__main__":
    main()
