import hashlib
import json
import tarfile

import numpy as np
import pytest
import sigmf
from numpy.testing import assert_array_equal

import evalframe as ef
from evalframe.readers._open import open_array
from tests.readers.writers import pairs, samples, write_sigmf

X = samples()


def recording(folder, name, data, captures=(), **fields):
    """Written from the specification, as the sigmf package does not write every valid form."""
    fields = {"datatype": "ci16_le", "sha512": hashlib.sha512(data).hexdigest(), **fields}
    meta = {
        "global": {f"core:{key}": value for key, value in fields.items()},
        "captures": [{f"core:{key}": value for key, value in each.items()} for each in captures],
        "annotations": [],
    }
    (folder / fields.get("dataset", f"{name}.sigmf-data")).write_bytes(data)
    (folder / f"{name}.sigmf-meta").write_text(json.dumps(meta))
    return folder / f"{name}.sigmf-meta"


def archived(folder):
    files = sorted(folder.iterdir())
    with tarfile.open(folder / "all.sigmf", "w") as archive:
        for file in files:
            archive.add(
                file, file.name if "collection" in file.name else f"{file.stem}/{file.name}"
            )
    return folder / "all.sigmf"


@pytest.fixture
def collection(tmp_path):
    names = [
        recording(tmp_path, f"rx.{3 - m}", pairs(row).tobytes()).name for m, row in enumerate(X)
    ]
    sigmf.SigMFCollection(names, base_path=tmp_path).tofile(tmp_path / "array.sigmf-collection")
    return tmp_path / "array.sigmf-collection"


def test_an_archive_of_several_recordings_needs_a_choice(tmp_path):
    recording(tmp_path, "first", pairs(X[0]).tobytes())
    recording(tmp_path, "second", pairs(X[1, :20], ">f4").tobytes(), datatype="cf32_be")
    path = archived(tmp_path)
    assert_array_equal(ef.read_array(path, "first"), X[0])
    assert_array_equal(ef.read_array(path, "second"), X[1, :20])
    with pytest.raises(ValueError, match=r"several arrays: first \(50\), second \(20\)"):
        ef.read_array(path)


def test_an_archive_is_checked(tmp_path):
    write_sigmf(path := tmp_path / "x.sigmf", X)
    whole, data = path.read_bytes(), pairs(X.T, "<f4").tobytes()
    path.write_bytes(whole.replace(data, data[::-1]))
    with pytest.raises(ValueError, match="fails its checksum"):
        ef.read_array(path)
    path.write_bytes(whole[: whole.index(data) + 100])
    with pytest.raises(ValueError, match="truncated"):
        ef.read_array(path)


def test_a_collection_is_one_array_in_the_order_of_its_streams(collection):
    for path in (collection, archived(collection.parent)):
        assert_array_equal(ef.read_array(path), X.T)
        assert_array_equal(ef.read_array(path, "rx.0"), X[3])
    stored = open_array(collection)
    assert stored.axes == ("sample", "element")
    assert_array_equal(next(stored.slabs(0, [slice(5, 9)])), X.T[5:9])
    assert_array_equal(next(stored.slabs(1, [slice(1, 3)])), X.T[:, 1:3])


def test_faults_of_a_collection(collection):
    meta = recording(collection.parent, "rx.1", pairs(X[0, :9]).tobytes())
    with pytest.raises(ValueError, match=r"rx\.1\.sigmf-meta fails its checksum"):
        ef.read_array(collection)
    streams = [["rx.0", ""], ["rx.1", hashlib.sha512(meta.read_bytes()).hexdigest()]]
    collection.write_text(json.dumps({"collection": {"core:streams": streams}}))
    with pytest.raises(ValueError, match="differ in length"):
        ef.read_array(collection)
    meta.unlink()
    with pytest.raises(ValueError, match=r"needs its metadata, rx\.1\.sigmf-meta"):
        ef.read_array(collection)


@pytest.mark.parametrize("offset", [0, 10**6])
def test_headers_between_the_samples_and_a_footer(tmp_path, offset):
    data = b"abc" + pairs(X.T[:20]).tobytes() + b"defgh" + pairs(X.T[20:]).tobytes() + b"end"
    captures = [
        {"sample_start": offset, "header_bytes": 3},
        {"sample_start": offset + 7},
        {"sample_start": offset + 20, "header_bytes": 5},
    ]
    fields = {"dataset": "x.bin", "num_channels": 4, "trailing_bytes": 3, "offset": offset}
    path = recording(tmp_path, "x", data, captures, **fields)
    assert_array_equal(ef.read_array(path), X.T)
    assert_array_equal(next(open_array(path).slabs(0, [slice(18, 23)])), X.T[18:23])


def test_an_upper_case_digest_and_real_samples(tmp_path):
    data = X[0].real.astype(">i4").tobytes()
    digest = hashlib.sha512(data).hexdigest().upper()
    path = recording(tmp_path, "x", data, datatype="ri32_be", sha512=digest, sample_rate=8e3)
    assert_array_equal(ef.read_array(path), X[0].real.astype(np.int32), strict=True)
    assert open_array(path).sample_rate == 8e3


@pytest.mark.parametrize(
    ("fields", "message"),
    [
        ({"datatype": "cf16_le"}, "no SigMF datatype"),
        ({"num_channels": 0}, "core:num_channels is 0"),
        ({"num_channels": 3}, "truncated or damaged"),
        ({"captures": [{"sample_start": 51}]}, "truncated or damaged"),
    ],
)
def test_wrong_metadata(tmp_path, fields, message):
    with pytest.raises(ValueError, match=message):
        ef.read_array(recording(tmp_path, "x", pairs(X[0]).tobytes(), **fields))
