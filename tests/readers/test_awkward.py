"""Files shaped like real ones that are easily misread."""

import re
from pathlib import Path

import h5py
import numpy as np
import pytest
import scipy.io

from distmud import DistmudWarning, InputError, Scenario
from distmud.errors import collected_warnings
from distmud.radio import geometry
from distmud.radio.orbits import Constellation
from distmud.radio.world import World
from distmud.readers.codebook_file import load_codebook
from distmud.readers.codebook_text import read_codebook_text
from distmud.readers.orbit_file import read_orbits
from distmud.readers.terminal_file import read_terminals
from tests.commands import invoke
from tests.readers.samples import OMM, omm_csv

FILES = Path(__file__).parent / "awkward"
BOOK = scipy.io.loadmat(FILES / "plain_4x4x6.mat")["CB"].T
SIGNATURES = BOOK[:, 0]
pytestmark = pytest.mark.filterwarnings("error")


def load(path, axes=None, variable=None):
    return load_codebook(path, axes, 6, variable)[0]


@pytest.mark.parametrize(
    "name", ["plain_4x4x6.mat", "with_object.mat", "stacked.mat", "aff3ct_layout.cb", "imag_header.csv"]
)
def test_one_codebook_in_many_forms(name):
    book, source = load_codebook(FILES / name, None, 6)
    np.testing.assert_allclose(book, BOOK, atol=1e-4)
    assert "K = 6 users, M = 4 codewords, N = 4 resources" in source


def test_the_documented_name_wins_and_another_can_be_named():
    assert load(FILES / "two_names.mat").shape == (6, 8, 4)
    assert load(FILES / "two_names.mat", variable="CODEBOOK").shape == (6, 32)
    with pytest.raises(InputError, match="it has CB, CODEBOOK"):
        load(FILES / "two_names.mat", variable="other")


def test_equally_good_variables_get_a_question_and_a_fitting_shape_none(tmp_path):
    np.savez(tmp_path / "a.npz", CB=BOOK, S=SIGNATURES)
    with pytest.raises(InputError, match=r"waveform\.variable"):
        load(tmp_path / "a.npz")
    np.savez(tmp_path / "a.npz", CB=BOOK[:5], S=SIGNATURES)
    assert load(tmp_path / "a.npz").shape == (6, 4)


def test_an_order_that_gives_equal_codewords_is_warned_of():
    with pytest.warns(DistmudWarning, match="equal codewords"):
        load(FILES / "plain_4x4x6.mat", "MNK")


def test_the_advice_on_a_wrong_count_works():
    with pytest.raises(InputError, match=r"Set terminals\.count to 6,"):
        load_codebook(FILES / "aff3ct_layout.cb", None, 32)


def test_sparse_arrays_cells_and_structs(tmp_path):
    assert np.array_equal(load(FILES / "sparse.mat") != 0, SIGNATURES != 0)
    cells = np.empty(6, object)
    cells[:] = [words.T for words in BOOK]
    for content in ({"CB": cells}, {"setup": {"CB": BOOK.T, "snr": 3, "title": "text"}}):
        scipy.io.savemat(tmp_path / "a.mat", content)
        assert np.array_equal(load(tmp_path / "a.mat"), BOOK)


def test_cells_and_sparse_arrays_of_version_7_3(tmp_path):
    sparse = scipy.sparse.csc_array(SIGNATURES.real.T)
    with h5py.File(tmp_path / "a.mat", "w", userblock_size=512) as file:
        for user, words in enumerate(BOOK):
            file[f"#refs#/{user}"] = np.rec.fromarrays([words.real, words.imag], names="real,imag")
            file[f"#refs#/{user}"].attrs["MATLAB_class"] = np.bytes_("double")
        file["CB"] = np.array([[node.ref] for node in file["#refs#"].values()], h5py.ref_dtype)
        file["CB"].attrs["MATLAB_class"] = np.bytes_("cell")
        file["S/data"], file["S/ir"], file["S/jc"] = sparse.data, sparse.indices, sparse.indptr
        file["S"].attrs.update(MATLAB_class=np.bytes_("double"), MATLAB_sparse=4)
    with (tmp_path / "a.mat").open("r+b") as stream:
        stream.write(b"MATLAB 7.3 MAT-file")
    assert np.array_equal(load(tmp_path / "a.mat", variable="CB"), BOOK)
    assert np.array_equal(load(tmp_path / "a.mat", variable="S"), SIGNATURES.real)


@pytest.mark.parametrize("header", ["0,1,2,3", "a,b,c,d", None])
@pytest.mark.parametrize("index", [range(6), range(1, 7), [f"user {k}" for k in range(6)], None])
def test_no_header_or_index_becomes_data_or_goes_in_silence(tmp_path, recwarn, header, index):
    lines = [",".join(map(str, row)) for row in SIGNATURES]
    lines = [f"{label},{line}" for label, line in zip(index, lines, strict=True)] if index else lines
    (tmp_path / "a.csv").write_text("\n".join([f"{',' * bool(index)}{header}"] * bool(header) + lines))
    assert np.array_equal(load(tmp_path / "a.csv"), SIGNATURES)
    assert len(recwarn) == bool(header) + bool(index)


def test_pandas_own_file():
    with pytest.warns(DistmudWarning):
        np.testing.assert_allclose(load(FILES / "pandas_signatures.csv"), SIGNATURES, atol=1e-3)


def test_unknown_columns_are_named(tmp_path):
    text = (FILES / "imag_header.csv").read_text()
    (tmp_path / "a.csv").write_text(text.replace("im_part", "quadrature"))
    with pytest.raises(InputError, match="quadrature"):
        load(tmp_path / "a.csv")
    (tmp_path / "a.csv").write_text("".join(f"{line},note\n" for line in text.split()))
    with pytest.warns(DistmudWarning, match="not used: note"):
        load(tmp_path / "a.csv")


@pytest.mark.parametrize("name", ["h_and_H.mat", "fading_one_rx.mat"])
def test_detect_finds_the_sent_symbols(tmp_path, name):
    said = invoke("detect", FILES / name, "--method", "central-mpa", "--out", tmp_path / "out.npz")
    assert np.array_equal(np.load(tmp_path / "out.npz")["symbols"], scipy.io.loadmat(FILES / name)["sent"])
    assert "channel: h in the order" in said


def test_detect_reads_the_variable_that_it_is_given(tmp_path):
    words = "--variable", "channel=H", "--method", "central-lmmse", "--out", tmp_path / "out.npz"
    assert "channel: H in" in invoke("detect", FILES / "h_and_H.mat", *words)


@pytest.mark.parametrize(
    "text", ["40°26'45.6\"S", "S 40° 26.76′", "-40:26:45.6", "40 26 45.6 s", "40d26m45.6sS", "−40.446°", "40.446S"]
)
def test_degrees_minutes_and_seconds(tmp_path, text):
    (tmp_path / "a.csv").write_text(f"lat,lon\n{text},-0 30\n")
    (terminal,) = read_terminals(tmp_path / "a.csv", 0, "rural")
    assert (terminal.latitude_deg, terminal.longitude_deg) == pytest.approx((-40.446, -0.5))


@pytest.mark.parametrize("text", ["40 61", "40.5 30", "-40 S", "40 E", "1 2 3 4"])
def test_what_is_no_latitude(tmp_path, text):
    (tmp_path / "a.csv").write_text(f"lat,lon\n{text},0\n")
    with pytest.raises(InputError, match="line 2: latitude"):
        read_terminals(tmp_path / "a.csv", 0, "rural")


def test_kvn_with_units_comments_and_several_messages(tmp_path):
    text = (FILES / "one.kvn").read_text()
    (tmp_path / "a").write_text(text + text.replace("14.9", "15.1 [rev/day]\nCOMMENT a = b"))
    assert [item.revolutions_per_day for item in read_orbits(tmp_path / "a")] == [14.9, 15.1]


def below(name, **values):
    settings = {"orbits.file": FILES / name, "satellites.count": 1, "radio.snr_db": 10}
    return World(Scenario(terminals={"latitude_deg": 0, "radius_km": 0}).with_values(settings | values))


def test_the_snr_is_that_of_the_terminal_below_unless_an_altitude_is_given():
    for values, snr_db in (({}, 10), ({"orbits.altitude_km": 600}, 4)):
        world = below("at_1200km.tle", **values)
        assert world.zenith_snr_db == 10
        assert 10 * np.log10(np.median(world.snr_population(200))) == pytest.approx(snr_db, abs=0.3)
    assert below("at_1200km.tle", **{"radio.snr_db": None}).zenith_snr_db == pytest.approx(7.2 - 6.0, abs=0.1)


def test_debris_is_left_out_unless_it_is_kept():
    with pytest.warns(DistmudWarning, match=r"Left out 2 objects \(debris"):
        assert next(below("with_debris.tle").skies()).names == ("DEMO 1",)
    with pytest.warns(DistmudWarning, match="very different shells"):
        below("with_debris.tle", **{"orbits.keep_debris": True, "satellites.count": 3})


@pytest.mark.parametrize(
    "text",
    [
        (FILES / "type4.tle").read_text(),
        omm_csv(OMM).replace("BSTAR", "EPHEMERIS_TYPE").replace("0.00012\n", "4\n"),
        (FILES / "one.kvn").read_text().replace("BSTAR = 0", "MEAN_ELEMENT_THEORY = SGP4-XP"),
    ],
)
def test_sgp4_xp_is_left_out(tmp_path, text):
    (tmp_path / "a").write_text(text)
    with pytest.raises(InputError, match=r"Left out: 1 \(SGP4-XP"):
        Constellation(Scenario(orbits={"file": tmp_path / "a"}).orbits)


def test_the_next_time_with_enough_satellites_works():
    with pytest.raises(InputError, match="next in view") as caught:
        below("at_1200km.tle", **{"terminals.longitude_deg": 120})
    time = re.search(r"orbits\.time=(\S+)\.", str(caught.value))[1]
    world = below("at_1200km.tle", **{"terminals.longitude_deg": 120, "orbits.time": time})
    assert geometry.look(world.site[None], world.constellation.positions_km(-31))[0] < 10


def test_a_row_under_a_pandas_header_is_kept_whatever_its_label(tmp_path):
    (tmp_path / "s.csv").write_text(",0,1\nn/a,0.5j,1\n1,1,0.5j\n")
    with collected_warnings():
        assert read_codebook_text(tmp_path / "s.csv")[0].tolist() == [[0.5j, 1], [1, 0.5j]]


def test_a_codebook_stacked_by_user_in_rows():
    path = Path(__file__).parent / "awkward" / "rows_by_user.mat"
    codebook, _ = load_codebook(path, None, 6)
    assert (codebook == scipy.io.loadmat(path)["C"].reshape(6, 4, 4).swapaxes(1, 2)).all()
    with pytest.raises(InputError, match=r"terminals\.count to .*6"):
        load_codebook(path, None, 4)


def test_a_table_with_no_imaginary_column_is_read_as_real_with_a_warning(tmp_path):
    (tmp_path / "book.csv").write_text("user,resource,re\n0,0,1\n1,1,-1\n")
    with pytest.warns(DistmudWarning, match="no column im"):
        assert load_codebook(tmp_path / "book.csv", None, 2)[0].tolist() == [[1, 0], [0, -1]]
