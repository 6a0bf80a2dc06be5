"""Orbits, terminals, arrays and settings."""

import zipfile
from datetime import UTC, datetime

import h5py
import numpy as np
import pytest
import scipy.io
from hypothesis import given
from hypothesis import strategies as st

from distmud import DistmudError, InputError, Scenario, limits
from distmud.readers.array_file import read_arrays
from distmud.readers.codebook_file import load_codebook
from distmud.readers.orbit_file import read_orbits
from distmud.readers.terminal_file import read_terminals
from tests.readers.samples import OMM, TEXTS, omm_csv, tle
from tests.reference import gaussian


@pytest.fixture
def written(tmp_path):
    def write(text, name="data"):
        (tmp_path / name).write_text(text)
        return tmp_path / name

    return write


@pytest.mark.parametrize(
    ("name", "count"),
    [
        ("starlink.tle", 9341),
        ("starlink_omm.csv", 10_926),
        ("iridium_next.3le", 75),
        ("alpha5.3le", 278),
        *((name, 1) for name in ("sample_omm.xml", "sample_omm.json", "sample_omm.csv", "spacetrack_omm_v3.xml")),
    ],
)
def test_real_catalogues_load_whole(shared, name, count):
    assert len(read_orbits(shared / "orbits" / name)) == count


@pytest.mark.parametrize(
    ("text", "name", "number"),
    [
        (tle(name=""), "12345", 12345),
        (tle(name="0 DEMO\n"), "DEMO", 12345),
        (tle(number="E8493"), "DEMO 1", 148_493),
        (tle(number="    5", designator=" " * 8), "DEMO 1", 5),
        *((TEXTS[f"orbits.{kind}"], "DEMO 1", 799_501_299) for kind in ("csv", "json", "xml")),
    ],
)
def test_forms_are_recognised_by_content(written, text, name, number):
    (found,) = read_orbits(written(text))
    assert (found.name, found.number, found.eccentricity) == (name, number, 0.0001234)
    assert found.bstar == pytest.approx(1.2e-4)
    assert abs((found.epoch - datetime(2026, 3, 4, 5, 6, 7, 250_000, UTC)).total_seconds()) < 1e-3


@pytest.mark.parametrize(
    "epoch", ["2026-03-04T05:06:07", "2026-03-04 05:06:07", "2026-03-04T05:06:07Z", "2026-03-04T05:06:07.000000000Z"]
)
def test_an_epoch_keeps_its_time_of_day(written, epoch):
    assert read_orbits(written(omm_csv(OMM | {"EPOCH": epoch})))[0].epoch == datetime(2026, 3, 4, 5, 6, 7, tzinfo=UTC)


@pytest.mark.parametrize(
    ("text", "words"),
    [
        (tle() + tle().replace("53.1000", "53.2000"), "line 6: its checksum"),
        (tle() + tle()[:50] + "\n" + tle(), "line 5"),
        (omm_csv(OMM, OMM | {"MEAN_MOTION": "fast"}), "line 3"),
        ('<?xml version="1.0"?><!DOCTYPE a [<!ENTITY b "bb"><!ENTITY c "&b;&b;">]><a>&c;</a>', "entities"),
    ],
)
def test_damage_is_named(written, text, words):
    with pytest.raises(InputError, match=words):
        read_orbits(written(text))


def test_too_large_a_file_is_refused_unread(tmp_path):
    with (tmp_path / "huge").open("wb") as stream:
        stream.truncate(limits.TEXT_BYTES + 1)
    with pytest.raises(InputError, match="above the limit"):
        read_orbits(tmp_path / "huge")


def test_terminal_columns_by_their_usual_names(written):
    first, second = read_terminals(
        written("Longitude (deg),Latitude,TX power (dBm),ID\n10 W,89.5,23,a\n181,5S,,b\n"), -3, "urban"
    )
    assert (first.name, first.latitude_deg, first.longitude_deg, first.eirp_dbw) == ("a", 89.5, -10, -7)
    assert (second.latitude_deg, second.eirp_dbw, second.environment) == (-5, -3, "urban")
    with pytest.raises(InputError, match="summary row"):
        read_terminals(written("name,lat,lon\na,1,2\nTotal,1,2\n"), 0, "urban")
    with pytest.raises(InputError, match="dBW or dBm"):
        read_terminals(written("lat,lon,power\n1,2,23\n"), 0, "urban")


def save_v73(path, array):
    with h5py.File(path, "w", userblock_size=512) as file:
        file["CB"] = np.rec.fromarrays([array.real.T, array.imag.T], names="real,imag")
        file["CB"].attrs["MATLAB_class"] = np.bytes_("double")
    with path.open("r+b") as stream:
        stream.write(b"MATLAB 7.3 MAT-file")


SAVERS = {
    "a.npy": np.save,
    "a.npz": lambda path, array: np.savez_compressed(path, codebook=array, other=[1]),
    "a.mat": lambda path, array: scipy.io.savemat(path, {"CB": array}),
    "b.mat": save_v73,
}


@pytest.mark.parametrize("name", SAVERS)
def test_a_codebook_in_matlab_order(tmp_path, name):
    codebook = gaussian(np.random.default_rng(0), 6, 4, 4)
    SAVERS[name](tmp_path / name, codebook.T)
    with pytest.raises(InputError, match=r"Say which with waveform\.axes"):
        load_codebook(tmp_path / name, None, 6)
    assert np.array_equal(load_codebook(tmp_path / name, "nmk", 6)[0], codebook)


def test_nothing_is_unpickled(tmp_path):
    class Trap:
        def __reduce__(self):
            return (tmp_path / "sprung").touch, ()

    np.save(tmp_path / "a.npy", np.array([Trap()]))
    with pytest.raises(InputError, match="Pickled"):
        read_arrays(tmp_path / "a.npy")
    assert not (tmp_path / "sprung").exists()


def test_a_header_that_claims_terabytes_is_refused(tmp_path):
    with zipfile.ZipFile(tmp_path / "a.npz", "w") as archive, archive.open("x.npy", "w") as stream:
        np.lib.format.write_array_header_1_0(stream, {"descr": "<f8", "fortran_order": False, "shape": (10**12,)})
    with pytest.raises(InputError, match="above the limit"):
        read_arrays(tmp_path / "a.npz")


@pytest.mark.parametrize("name", ["a.npy", "a.npz"])
@given(place=st.integers(0, 400), noise=st.binary(max_size=4), cut=st.booleans())
def test_damaged_arrays_give_a_value_or_a_distmud_error(tmp_path, name, place, noise, cut):
    SAVERS[name](tmp_path / name, np.ones((2, 2, 3)))
    content = (tmp_path / name).read_bytes()
    (tmp_path / name).write_bytes(content[:place] + noise + content[place + len(noise) :] * (not cut))
    try:
        assert read_arrays(tmp_path / name)
    except DistmudError as error:
        assert name in str(error)


def test_paths_are_relative_to_the_scenario(written, tmp_path):
    assert Scenario.load(written("[orbits]\nfile = 'sub\\x.tle'")).orbits.file == tmp_path / "sub" / "x.tle"


@pytest.mark.parametrize(
    ("values", "words"),
    [
        ({"satelites.count": 2}, "satellites.count"),
        ({"run.symbols": 10**11}, "run.symbols"),
        ({"satellites.count": 257}, "256"),
        ({"satellites.load_budget": [1, 2]}, "2 budgets for 8"),
        ({"faults.kill": [8]}, "0 to 7"),
        ({"run.detectors": ["central-pe"]}, "central-ep"),
        ({"format_version": 6}, "Upgrade"),
    ],
)
def test_bad_settings(values, words):
    with pytest.raises(InputError, match=words):
        Scenario().with_values(values)
