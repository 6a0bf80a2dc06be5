"""Every text format, as people and their programs save it."""

import re

import pytest
from hypothesis import given
from hypothesis import strategies as st

from distmud import DistmudError, InputError, Scenario
from distmud.readers.codebook_file import load_codebook
from distmud.readers.orbit_file import read_orbits
from distmud.readers.terminal_file import read_terminals
from tests.readers.samples import TEXTS

pytestmark = pytest.mark.filterwarnings("ignore::distmud.DistmudWarning")
READERS = {
    "orbits": read_orbits,
    "terminals": lambda path: read_terminals(path, 0, "rural"),
    "codebook": lambda path: load_codebook(path, None, 3)[0].tolist(),
    "scenario": Scenario.load,
}
SAVES = {
    "byte-order mark": lambda text: text.encode("utf-8-sig"),
    "UTF-16": lambda text: text.encode("utf-16"),
    "UTF-16 without a mark": lambda text: text.encode("utf-16-be"),
    "Windows-1252": lambda text: text.encode("cp1252"),
    "CRLF": lambda text: text.replace("\n", "\r\n").encode(),
    "non-breaking spaces": lambda text: text.replace(" ", "\u00a0").encode(),
    "indented": lambda text: text.replace("\n", "\n  \t").encode(),
    "blank rows": lambda text: ("\n" + text.replace("\n", "\n\n")).encode(),
    "Markdown fence": lambda text: f"```text\n{text}```\n".encode(),
    "title": lambda text: f"Export of March\n\n{text}".encode(),
}


def read(folder, name, content):
    (folder / name).write_bytes(content)
    return READERS[name.partition(".")[0]](folder / name)


@pytest.mark.parametrize("name", TEXTS)
@pytest.mark.parametrize("save", SAVES)
def test_the_clean_result(tmp_path, name, save):
    assert read(tmp_path, name, SAVES[save](TEXTS[name])) == read(tmp_path, name, TEXTS[name].encode())


@pytest.mark.parametrize("name", [name for name in TEXTS if name.endswith(".csv")])
def test_semicolons_decimal_commas_and_letter_case(tmp_path, name):
    head, _, body = TEXTS[name].partition("\n")
    text = f"{head.swapcase()}\n{body.replace('urban', 'Urban')}".replace(",", ";").replace(".", ",")
    assert read(tmp_path, name, text.encode()) == read(tmp_path, name, TEXTS[name].encode())


def test_a_scenario_in_any_case_but_not_with_decimal_commas(tmp_path):
    text = TEXTS["scenario.toml"]
    assert read(tmp_path, "scenario.toml", text.upper().encode()) == read(tmp_path, "scenario.toml", text.encode())
    with pytest.raises(InputError, match="decimal point"):
        read(tmp_path, "scenario.toml", text.replace("2.5", "2,5").encode())


@pytest.mark.parametrize("name", TEXTS)
@given(data=st.data())
def test_any_input_gives_a_value_or_a_distmud_error(tmp_path, name, data):
    pieces = re.split(r"(\W)", TEXTS[name])
    odd = st.sampled_from(["", "nan", "1e999", "-1", "9" * 30, '"', "[", "\n", ";", "<", "²"]) | st.text(max_size=6)
    for place, word in data.draw(st.lists(st.tuples(st.integers(0, len(pieces) - 1), odd), max_size=3)):
        pieces[place] = word
    for content in ("".join(pieces).encode(), data.draw(st.binary(max_size=60))):
        try:
            assert read(tmp_path, name, content)
        except DistmudError as error:
            assert len(str(error)) > 20
