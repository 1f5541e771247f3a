import pickle

import numpy as np
import pytest
import scipy.io
from numpy.testing import assert_allclose, assert_array_equal

import evalframe as ef
from evalframe.readers._open import open_array
from tests.readers.writers import (
    WRITERS,
    compound,
    pairs,
    samples,
    write_hdf5,
    write_mat73,
    write_sigmf,
)

X = samples()
BINARY = [name for name in WRITERS if not name.startswith("savetxt")]


def written(folder, name):
    write, options = WRITERS[name]
    write(folder / name, X)
    return folder / name, options


@pytest.mark.parametrize("name", WRITERS)
def test_every_format_gives_the_array_whole_and_in_slices(tmp_path, name):
    path, options = written(tmp_path, name)
    assert_array_equal(ef.read_array(path, **options), X)
    stored, spans = open_array(path, **options), [slice(1, 3), slice(3, 4), slice(0, 1)]
    for axis in (0, 1):
        for span, slab in zip(spans, stored.slabs(axis, spans), strict=True):
            assert_array_equal(slab, X[span] if axis == 0 else X[:, span])


@pytest.mark.parametrize("name", BINARY)
def test_a_truncated_file_is_called_so(tmp_path, name):
    path, options = written(tmp_path, name)
    whole = path.read_bytes()
    for size in (len(whole) // 2, 200, 130, 100, 20, 3):
        path.write_bytes(whole[:size])
        with pytest.raises(ValueError, match="truncated"):
            ef.read_array(path, **options)


@pytest.mark.parametrize("name", ["c.npy", "plain.npz", "v7.mat", "v73.mat", "complex.h5"])
def test_the_first_bytes_tell_the_format(tmp_path, name):
    path, _ = written(tmp_path, name)
    assert_array_equal(ef.read_array(path.rename(tmp_path / "capture.dat")), X)


@pytest.mark.parametrize("write", [scipy.io.savemat, write_mat73])
def test_three_axes_are_as_matlab_shows_them(tmp_path, write):
    cube = X.reshape(4, 5, 10)
    write(tmp_path / "x.mat", {"cube": cube})
    assert_array_equal(ef.read_array(tmp_path / "x.mat"), cube, strict=True)


@pytest.mark.parametrize("order", "CF")
def test_a_large_member_of_an_npz_is_sliced_in_place(tmp_path, order):
    x = np.asarray(samples(count=80_000), order=order)
    np.savez(tmp_path / "x.npz", rate=1.0, x=x)
    stored = open_array(tmp_path / "x.npz")
    assert stored.resident_bytes == 0
    assert_array_equal(next(stored.slabs(1, [slice(70_000, 70_003)])), x[:, 70_000:70_003])


@pytest.mark.parametrize(
    ("name", "dtype", "stored"),
    [
        ("x.dat", "complex64", X[0].astype("<c8")),
        ("x.dat", np.complex128, X[0].astype("<c16")),
        ("x.dat", "int16", pairs(X[0])),
        ("x.bin", "sc16", pairs(X[0])),
        ("x", "int8", pairs(X[0], "i1")),
        ("x.cu8", None, pairs(X[0] + 128 + 128j, "u1")),
        ("x.cfile", None, X[0].astype("<c8")),
    ],
)
def test_raw_samples(tmp_path, name, dtype, stored):
    stored.tofile(tmp_path / name)
    assert_array_equal(ef.read_array(tmp_path / name, dtype=dtype), X[0])


def test_a_raw_file_needs_its_type_and_whole_samples(tmp_path):
    path = tmp_path / "x.dat"
    path.write_bytes(X.astype("<c8").tobytes()[:-3])
    with pytest.raises(ValueError, match="give the option 'dtype'"):
        ef.read_array(path)
    with pytest.raises(ValueError, match="truncated, or is not complex64"):
        ef.read_array(path, dtype="complex64")
    with pytest.raises(ValueError, match="does not name a complex sample"):
        ef.read_array(path, dtype="float32")


@pytest.mark.parametrize("suffix", [".sigmf-meta", ".sigmf"])
@pytest.mark.parametrize(
    ("datatype", "part"), [("cf32_le", "<f4"), ("cf64_be", ">f8"), ("ci16_le", "<i2")]
)
def test_sigmf_with_several_channels(tmp_path, datatype, part, suffix):
    x = X + (1e-10 if part == ">f8" else 0)
    write_sigmf(tmp_path / f"x{suffix}", x, datatype, part)
    assert_array_equal(ef.read_array(tmp_path / f"x{suffix}"), x.T)


def test_damaged_sigmf(tmp_path):
    meta, data = tmp_path / "x.sigmf-meta", tmp_path / "x.sigmf-data"
    write_sigmf(meta, X)
    whole = data.read_bytes()
    for damaged in (whole[:-5], whole[:-32], whole[::-1]):
        data.write_bytes(damaged)
        with pytest.raises(ValueError, match="truncated or damaged"):
            ef.read_array(meta)
    data.rename(tmp_path / "y.sigmf-data")
    with pytest.raises(ValueError, match=r"needs its samples, x\.sigmf-data"):
        ef.read_array(meta)
    with pytest.raises(ValueError, match=r"needs its metadata, y\.sigmf-meta"):
        ef.read_array(tmp_path / "y.sigmf-data")


@pytest.mark.parametrize(
    ("name", "write"),
    [
        ("x.npz", lambda path, arrays: np.savez(path, **arrays)),
        ("x.mat", scipy.io.savemat),
        ("x.mat", write_mat73),
        ("x.h5", write_hdf5),
    ],
)
def test_several_candidates_are_listed(tmp_path, name, write):
    write(tmp_path / name, {"signal": X, "noise": X[:2]})
    with pytest.raises(ValueError, match=r"several arrays: noise \(2 x 50\), signal \(4 x 50\)"):
        ef.read_array(tmp_path / name)
    with pytest.raises(ValueError, match="did you mean 'signal'"):
        ef.read_array(tmp_path / name, "singal")


class Tripwire:
    """Unpickling it makes a file."""

    def __init__(self, path):
        self.path = path

    def __reduce__(self):
        return self.path.touch, ()


def test_nothing_is_unpickled(tmp_path):
    objects = np.array([Tripwire(tmp_path / "unpickled")] * 2)
    np.save(tmp_path / "x.npy", objects)
    np.savez(tmp_path / "x.npz", x=objects)
    for name in ("x.pkl", "pickle.npy"):
        (tmp_path / name).write_bytes(pickle.dumps(objects))
    for name in ("x.npy", "x.npz", "x.pkl", "pickle.npy"):
        with pytest.raises(ValueError, match=r"never loaded|not in NumPy's format"):
            ef.read_array(tmp_path / name)
    np.savez(tmp_path / "mixed.npz", x=X, settings=objects)
    assert_array_equal(ef.read_array(tmp_path / "mixed.npz"), X)
    assert not (tmp_path / "unpickled").exists()


def test_an_array_past_the_limit_is_refused_unread(tmp_path):
    with (tmp_path / "x.cf32").open("wb") as file:
        file.truncate(2**31)
    with pytest.raises(ValueError, match=r"2\.00 GiB, and at most 1 GiB"):
        ef.read_array(tmp_path / "x.cf32")


@pytest.mark.parametrize(
    ("name", "content", "message"),
    [
        ("x.npy", b"", "is empty"),
        ("x.xlsx", b"PK\3\4", "save the sheet as CSV"),
        ("x.csv.gz", b"\x1f\x8b", "unpack it first"),
        ("x.mat", b"version https://git-lfs.github.com/spec/v1", "Git LFS pointer"),
        ("x.csv", bytes(range(256)), "not text"),
    ],
)
def test_files_that_hold_no_array(tmp_path, name, content, message):
    (tmp_path / name).write_bytes(content)
    with pytest.raises(ValueError, match=message):
        ef.read_array(tmp_path / name)


def test_wrong_names_and_options(tmp_path):
    np.save(tmp_path / "capture.npy", np.ones((2, 3)))
    write_hdf5(tmp_path / "x.h5", {"x": compound(X, ("a", "b"))})
    for name, options, message in [
        ("captrue.npy", {}, r"did you mean capture\.npy"),
        (".", {}, "is a folder"),
        ("capture.npy", {"variable": "x"}, "one unnamed array"),
        ("capture.npy", {"format": "hdf"}, "did you mean 'hdf5'"),
        ("capture.npy", {"dtype": "iq"}, "odd length"),
        ("capture.npy", {"dtype": "complex64"}, "holds real numbers"),
        ("x.h5", {}, "no array of numbers"),
    ]:
        with pytest.raises(ValueError, match=message):
            ef.read_array(tmp_path / name, **options)


@pytest.mark.parametrize("version", ["v6", "v7", "v7.3"])
def test_files_that_matlab_wrote(outside_data, version):
    folder = outside_data / "formats/matlab"
    imaginary = [[1, -1, 1 + 1j, 1 - 1j, -1 + 1j, -1 - 1j, 1j]]
    assert_array_equal(ef.read_array(folder / f"complex_{version}.mat"), imaginary, strict=True)
    path = folder / f"array_{version}.mat"
    for name, values in {
        "a1x2": [[1.0, 2]],
        "a2x1": [[1.0], [2]],
        "a2x2": [[1.0, 3], [4, 2]],
        "a2x2x2": np.dstack([[[1.0, 3], [4, 2]], [[1, 2], [3, 4]]]),
        "empty": np.empty((0, 0)),
    }.items():
        assert_array_equal(ef.read_array(path, name), values, strict=True)
    with pytest.raises(ValueError, match="'string' is text"):
        ef.read_array(path, "string")
    with pytest.raises(ValueError, match=r"several arrays: a1x2 \(1 x 2\), a2x1 \(2 x 1\)"):
        ef.read_array(path)


def test_the_public_sigmf_sample_equals_its_raw_files(outside_data):
    raw = sorted(outside_data.glob("usrp_ula4/captures/*_x2_y0_r1.dat"))
    expected = np.stack([np.fromfile(path, "<c8") for path in raw], axis=1)
    for suffix in ("meta", "data"):
        read = ef.read_array(outside_data / f"formats/sigmf/usrp_4ch.sigmf-{suffix}")
        assert_allclose(read, expected, rtol=0, strict=True)
