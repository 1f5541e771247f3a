import struct
import wave

import h5py
import numpy as np
import pytest
import scipy.io
from numpy.testing import assert_array_equal
from scipy.io import wavfile

import evalframe as ef
from evalframe.readers._open import open_array
from tests.readers.writers import compound, pairs, samples, write_hdf5, write_mat73

X = samples()
UNSIGNED = pairs(X[0] + 128 + 128j, "u1")


@pytest.mark.parametrize(
    ("dtype", "stored"),
    [
        (np.dtype(">c8"), X[0].astype(">c8")),
        (">c16", X[0].astype(">c16")),
        ("<c8", X[0].astype("<c8")),
        (">i2", pairs(X[0], ">i2")),
        ("ci16_be", pairs(X[0], ">i2")),
    ],
)
def test_a_dtype_keeps_its_byte_order(tmp_path, dtype, stored):
    stored.tofile(tmp_path / "x.dat")
    assert_array_equal(ef.read_array(tmp_path / "x.dat", dtype=dtype), X[0])


@pytest.mark.parametrize(
    ("name", "write", "dtype"),
    [
        ("x.npy", np.save, "iq"),
        ("x.mat", lambda path, x: scipy.io.savemat(path, {"x": x}), "iq"),
        ("x.mat", lambda path, x: scipy.io.savemat(path, {"run": {"x": x}}), "iq"),
        ("x.mat", lambda path, x: write_mat73(path, {"x": x}), "iq"),
        ("x.h5", lambda path, x: write_hdf5(path, {"x": x}), "iq"),
        ("x.h5", lambda path, x: write_hdf5(path, {"x": compound(x @ [1, 1j], part="u1")}), None),
        ("x.wav", lambda path, x: wavfile.write(path, 8000, x), "uint8"),
        ("x.csv", lambda path, x: np.savetxt(path, x, "%d"), "uint8"),
    ],
)
def test_unsigned_pairs_are_centred_in_every_format(tmp_path, name, write, dtype):
    write(tmp_path / name, UNSIGNED)
    assert_array_equal(ef.read_array(tmp_path / name, dtype=dtype), X[0])


def test_doubles_that_matlab_stored_as_bytes_are_not_centred(outside_data):
    read = ef.read_array(outside_data / "formats/matlab/array_v6.mat", "a2x2", dtype="iq")
    assert_array_equal(read, [1 + 3j, 4 + 2j])


def test_hdf5_links(tmp_path):
    write_hdf5(tmp_path / "other.h5", {"far/iq": -X})
    write_hdf5(path := tmp_path / "x.h5", {"run/iq": X})
    with h5py.File(path, "a") as file:
        file["latest"], file["run/up"] = h5py.SoftLink("/run"), h5py.SoftLink("/")
        file["same"], file["lost"] = file["run/iq"], h5py.ExternalLink("gone.h5", "/iq")
    for variable in (None, "latest/iq", "same"):
        assert_array_equal(ef.read_array(path, variable), X)
    with pytest.raises(ValueError, match=r"'lost' is a link to /iq in gone\.h5, which is missing"):
        ef.read_array(path, "lost")
    with h5py.File(path, "a") as file:
        file["outside"] = h5py.ExternalLink("other.h5", "/far/iq")
    assert_array_equal(ef.read_array(path, "outside"), -X)


def test_a_virtual_dataset_needs_its_files(tmp_path):
    write_hdf5(tmp_path / "part.h5", {"x": X.real})
    layout = h5py.VirtualLayout(X.shape, float)
    layout[:] = h5py.VirtualSource("part.h5", "x", X.shape)
    with h5py.File(tmp_path / "x.h5", "w") as file:
        file.create_virtual_dataset("x", layout)
    assert_array_equal(ef.read_array(tmp_path / "x.h5"), X.real)
    (tmp_path / "part.h5").unlink()
    with pytest.raises(ValueError, match=r"from part\.h5, which is missing"):
        ef.read_array(tmp_path / "x.h5")


def test_a_missing_filter_is_named(tmp_path):
    with h5py.File(tmp_path / "x.h5", "w") as file:
        dataset = file.create_dataset("x", (4,), "i1", compression=511, allow_unknown_filter=True)
        dataset.id.write_direct_chunk((0,), b"abc")
    with pytest.raises(ValueError, match="filter 511, which is not installed"):
        ef.read_array(tmp_path / "x.h5")


def test_hdf5_after_a_user_block(tmp_path):
    with h5py.File(tmp_path / "x.dat", "w", userblock_size=1024) as file:
        file["x"] = X
    assert_array_equal(ef.read_array(tmp_path / "x.dat"), X)


@pytest.mark.parametrize("width", [2, 3, 4])
def test_wav_keeps_its_stored_values(tmp_path, width):
    values = pairs(X[0], "<i4")
    with wave.open(str(path := tmp_path / "x.wav"), "wb") as file:
        file.setparams((2, width, 44_100, 0, "NONE", ""))
        file.writeframes(values.view("u1").reshape(-1, 4)[:, :width].tobytes())
    assert_array_equal(ef.read_array(path), values)
    assert open_array(path).sample_rate == 44_100
    for size in (path.stat().st_size - 4 * width, 30):
        path.write_bytes(path.read_bytes()[:size])
        with pytest.raises(ValueError, match="truncated"):
            ef.read_array(path)


@pytest.mark.parametrize(
    ("name", "start", "message"),
    [
        ("x.flac", b"", "convert it to WAV"),
        ("x.dat", b"fLaC", "convert it to WAV"),
        ("x", b"\x89PNG", "a picture"),
        ("x.bin", b"TDSm", "TDMS"),
        ("x.wfm", b"ACME", "a header with the text 'ACME'"),
        ("x.bin", b"\1", "an odd number of bytes"),
    ],
)
def test_what_cannot_be_raw_samples_gets_other_advice(tmp_path, name, start, message):
    (tmp_path / name).write_bytes(start + bytes(64))
    with pytest.raises(ValueError, match=message) as refusal:
        ef.read_array(tmp_path / name)
    assert "--dtype" not in str(refusal.value)


def wav_with_lengths(path, total, samples_bytes):
    values = pairs(X[0], "<i2")
    wavfile.write(path, 8000, values)
    data = bytearray(path.read_bytes())
    struct.pack_into("<I", data, 4, total)
    struct.pack_into("<I", data, data.index(b"data") + 4, samples_bytes)
    path.write_bytes(data)
    return values


@pytest.mark.parametrize("length", [0, 0x7FFF0000, 0x7FFFFFFF, 0x80000000, 0xFFFFFFFF])
def test_a_streamed_wav_is_read_to_its_end(tmp_path, length):
    values = wav_with_lengths(path := tmp_path / "x.wav", min(length + 36, 0xFFFFFFFF), length)
    assert_array_equal(ef.read_array(path), values)


def test_a_wav_that_claims_more_than_it_holds_is_refused(tmp_path):
    wav_with_lengths(path := tmp_path / "x.wav", 3_000_000_036, 3_000_000_000)
    with pytest.raises(ValueError, match="states 3,000,000,000 bytes"):
        open_array(path)
    fmt_and_data = path.read_bytes()[12:]
    path.write_bytes(
        struct.pack("<4sI8sIQQ", b"RF64", 0, b"WAVEds64", 16, 0, 10**15) + fmt_and_data
    )
    with pytest.raises(ValueError, match="states 1,000,000,000,000,000 bytes"):
        open_array(path)


@pytest.mark.parametrize("dtype", ["i2", "i4", "f4", "f8"])
def test_wav_slices_are_scipy_s(tmp_path, dtype):
    wavfile.write(path := tmp_path / "x.wav", 8000, (100 * X.real.T).astype(dtype))
    [part] = open_array(path).slabs(0, [slice(3, 9)])
    assert_array_equal(part, wavfile.read(path)[1][3:9], strict=True)


@pytest.mark.parametrize("chunks", [None, (4, 1000)])
def test_hdf5_that_claims_more_than_it_holds_is_refused(tmp_path, chunks):
    with h5py.File(path := tmp_path / "x.h5", "w") as file:
        dataset = file.create_dataset("x", (4, 10**12), "c8", chunks=chunks)
        if chunks:
            dataset[:, :10] = 1
    with pytest.raises(ValueError, match="claims 32,000,000,000,000 bytes"):
        open_array(path)
