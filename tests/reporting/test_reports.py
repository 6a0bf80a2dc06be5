import csv
import json
from html.parser import HTMLParser
from pathlib import Path

import pytest

from distmud import InputError, Result, Scenario, SizeResult, SweepResult
from distmud.cli import console
from distmud.reporting import finding, summary
from distmud.reporting.page import write_page
from distmud.results.sweep_result import to_csv
from distmud.results.text import percent
from experiments.common import run_here

STORED = Path(__file__).parent / "stored"
HOSTILE = "=1+<script>$\\frac$[/b]\x1b[2J"


class Page(HTMLParser):
    def __init__(self, path):
        super().__init__()
        self.tags, self.sources, self.text = set(), [], ""
        self.feed(path.read_text())

    def handle_starttag(self, tag, attrs):
        self.tags.add(tag)
        self.sources += [value for name, value in attrs if name in ("src", "href")]

    def handle_data(self, data):
        self.text += data


@pytest.mark.parametrize(
    ("kind", "name"), [(Result, "result.json"), (Result, "lossy.json"), (SweepResult, "sweep.json")]
)
def test_files_of_format_1_open_whole(kind, name):
    stored = json.loads((STORED / name).read_text())
    loaded = kind.load(STORED / name)
    assert holds(loaded.model_dump(mode="json"), stored)
    assert holds(Scenario(**loaded.scenario).model_dump(mode="json"), stored["scenario"])
    assert loaded.scenario["radio"]["scatter"] == "independent"


@pytest.mark.parametrize(
    ("kind", "name"),
    [
        (Result, "packets.json"),
        (SizeResult, "size.json"),
        (Result, "network.json"),
        (SizeResult, "forecast.json"),
        (Result, "nb_iot.json"),
        (SizeResult, "nb_iot_size.json"),
    ],
)
def test_files_of_formats_2_to_4_open_whole(kind, name):
    assert holds(kind.load(STORED / name).to_dict(), json.loads((STORED / name).read_text()))


def test_the_page_of_packets_opens_with_them_and_shows_the_link(tmp_path):
    Result.load(STORED / "packets.json").save(tmp_path)
    text = (tmp_path / "report.html").read_text()
    assert text.index("on-demand delivered") < text.index("<img") < text.index("<th>Packets/s</th>")
    assert text.index("<th>Packets/s</th>") < text.index("What is lost, and where?")
    assert {"bler", "bytes", "homes", "terminals", "offsets"} <= {path.stem for path in tmp_path.glob("figures/*")}


def holds(loaded, stored):
    if isinstance(stored, dict):
        return all(key in loaded and holds(loaded[key], value) for key, value in stored.items())
    if isinstance(stored, list):
        return len(loaded) == len(stored) and all(map(holds, loaded, stored))
    return loaded == stored


def test_a_result_of_format_1_repeats():
    stored = Result.load(STORED / "lossy.json")
    again = run_here(Scenario(**stored.scenario))
    for name, detector in stored.detectors.items():
        assert again.detectors[name].decisions_sha256 == detector.decisions_sha256
        assert again.detectors[name].isl_bytes == detector.isl_bytes


def test_nb_iot_of_format_4_keeps_its_world():
    stored = Result.load(STORED / "nb_iot.json")
    again = run_here(Scenario(**stored.scenario))
    for offsets, stored_offsets in zip(again.offsets, stored.offsets, strict=True):
        assert offsets.delay_us == pytest.approx(stored_offsets.delay_us, rel=1e-9)
        assert offsets.doppler_hz == pytest.approx(stored_offsets.doppler_hz, rel=1e-9)
    assert again.interference_free.terminal_packet_errors == stored.interference_free.terminal_packet_errors
    assert again.frame == stored.frame


@pytest.mark.parametrize(
    ("text", "words"), [('{"format_version": 6}', "Upgrade"), ('{"format_version": 1}', "damaged"), ("{", "JSON")]
)
def test_unusable_results(tmp_path, text, words):
    (tmp_path / "result.json").write_text(text)
    with pytest.raises(InputError, match=words):
        Result.load(tmp_path)


def test_a_run_page_is_self_contained_and_names_stay_text(tmp_path, capsys):
    data = Result.load(STORED).to_dict()
    data["satellites"][0]["name"] = data["events"][0]["detail"] = HOSTILE
    result = Result(**data)
    result.save(tmp_path)
    page = Page(tmp_path / "report.html")
    assert "script" not in page.tags
    assert HOSTILE[:-4] in page.text
    assert finding.run_finding(result) in page.text
    assert (
        len(page.sources) == len(list(tmp_path.glob("figures/*.pdf"))) == len(list(tmp_path.glob("figures/*.png"))) == 7
    )
    assert all(source.startswith("data:image/png") for source in page.sources)
    console.show_table(summary.allocation_table(result))
    shown = capsys.readouterr().out
    assert HOSTILE[:-4] in shown
    assert "\x1b" not in shown
    with pytest.raises(InputError, match="exists already"):
        result.save(tmp_path)


@pytest.mark.parametrize("detectors", [[], ["central-lmmse"]])
def test_a_page_with_little_to_show(tmp_path, detectors):
    scenario = Scenario(
        run={"symbols": 1, "detectors": detectors},
        terminals={"count": 1},
        satellites={"count": 1, "load_budget": None},
        radio={"snr_db": 40},
        allocation={"method": "greedy"},
    )
    run_here(scenario).save(tmp_path)
    assert len(Page(tmp_path / "report.html").sources) == 5


def test_grid_values_stay_text_in_the_csv_and_the_page(tmp_path):
    data = SweepResult.load(STORED).model_dump()
    for index, point in enumerate(data["points"]):
        point["values"]["orbits.name_filter"] = HOSTILE + "x" * (index % 2)
    sweep = SweepResult(**data)
    rows = list(csv.DictReader(to_csv(sweep).splitlines()))
    assert all(row["orbits.name_filter"].startswith("'=1+") for row in rows)
    assert float(rows[0]["radio.snr_db"]) == -2
    write_page(sweep, tmp_path)
    assert "script" not in Page(tmp_path / "report.html").tags


def test_results_give_rows_for_pandas():
    import pandas as pd

    result = Result.load(STORED / "packets.json")
    runs = pd.DataFrame(result.rows()).set_index("detector")
    assert runs["bler"].to_dict() == {name: found.bler for name, found in result.detectors.items()}
    answer = SizeResult.load(STORED / "nb_iot_size.json")
    sizes = pd.DataFrame(answer.rows()).set_index("receiver")
    assert sizes.loc["NB-IoT, best reuse", "devices"] == answer.nb_iot["best reuse"].devices
    assert sizes.loc["standard", "terminals"] == answer.receivers["standard"].advised.terminals


def test_a_run_opens_with_two_short_sentences_and_names_its_allocation():
    result = run_here(Scenario(preset="nb-iot").with_values({"run.frames": 1, "allocation.method": "greedy"}))
    sentences = finding.run_finding(result).split(". ")
    assert [len(sentence.split()) <= 20 and ";" not in sentence for sentence in sentences] == [True, True]
    share = max(one.cpu_seconds for one in result.detectors["hybrid"].actors)
    share /= result.detectors["central-gmp"].actors[0].cpu_seconds
    line = finding.allocation_line(result)
    assert line.startswith(f"Allocation: greedy took {result.allocation_seconds:.3g} s, for budgets of 120 paths.")
    assert f"hybrid used {percent(share)} of the CPU of the centre" in line
