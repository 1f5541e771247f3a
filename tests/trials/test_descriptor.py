import numpy as np
import pytest

from evalframe.recordings._dataset import dataset_descriptions
from evalframe.recordings._descriptor import read_descriptor
from tests.trials.recorded import describe, opened, wave

CLEAN = """\
# Café roof
spacing: 0.45
samples: [10, 40]
calibration:
  samples: [0, 10]
  angle_deg: -5
recordings:
  - name: a
    path: data/x.npy
    angle_deg: 20
"""


@pytest.fixture
def read(tmp_path):
    (tmp_path / "data").mkdir()
    np.save(tmp_path / "data/x.npy", wave())

    def read(content):
        path = tmp_path / "dataset.yaml"
        path.write_bytes(content.encode() if isinstance(content, str) else content)
        return read_descriptor(path)

    return read


@pytest.mark.parametrize(
    "content",
    [
        *(CLEAN.encode(encoding) for encoding in ("utf-8-sig", "utf-16", "cp1252")),
        CLEAN.replace("\n", "\r\n"),
        CLEAN.replace("  samples", "\tsamples").replace("  angle_deg: -5", "\tangle_deg: -5"),
        CLEAN.replace("  ", "\N{NO-BREAK SPACE} "),
        CLEAN.replace("data/x.npy", r"data\x.npy"),
        CLEAN.replace("data/x.npy", r'"data\x.npy"'),
        CLEAN.replace("data/x.npy", "\u201cdata/x.npy\u201d"),
        CLEAN.replace("-5", "\N{MINUS SIGN}5°"),
        CLEAN.replace("0.45", "45e-2").replace("[10, 40]", "[010, '40']"),
        CLEAN.replace("    angle_deg: 20", "    <<: {angle_deg: 20}"),
    ],
    ids=range(12),
)
def test_descriptors_as_people_save_them(read, content):
    assert read(content) == read(CLEAN)


@pytest.mark.parametrize("name", ["01", "no", "1e3", "10:00", "2016-09-21"])
def test_names_stay_as_typed(read, name):
    assert read(CLEAN.replace("name: a", f"name: {name}")).specs[0].name == name


def test_a_recording_overrides_shared_keys(read):
    first, second = read(
        CLEAN + "  - {path: data/x.npy, angle_deg: 1, spacing: 0.3, calibration: null}"
    ).specs
    assert (first.spacing["rows"], first.calibration.capture.samples) == (0.45, (0, 10))
    assert (second.name, second.spacing["rows"], second.calibration) == ("x", 0.3, None)


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("spacing", "spaceing", "line 2: unknown key 'spaceing'; did you mean 'spacing'"),
        ("0.45", "0,45", "line 2: spacing must be a number, with a decimal point"),
        ("0.45", "15 cm", "no unit"),
        ("0.45", "0", "above 0"),
        ("0.45", "0.45\nspacing: 0.5", "given twice"),
        ("[10, 40]", "[1.000, 2.000]", "whole number"),
        ("[10, 40]", "[40, 10]", "is empty"),
        ("[10, 40]", "[10, 40", "not valid YAML"),
        ("angle_deg: 20", "angle_deg: 120", "line 10: .* from -90 to 90"),
        ("angle_deg: 20", "", "needs angle_deg, the true angle"),
        ("angle_deg: -5", "", "needs angle_deg, the reference's angle"),
        ("angle_deg: -5", "phases_deg: [0, 1]", "keep one kind"),
        ("data/x.npy", "x.npy", "does not exist; paths are relative"),
        ("data/x.npy", r"C:\data\x.npy", "Windows path"),
        ("# Café roof", "axes: [element, row]", "axes must name"),
        ("# Café roof", "ports: [[0, 1], [2]]", "rows of one length"),
        ("angle_deg: 20", "angle_deg: 20\n  - {name: a, path: data/x.npy, angle_deg: 0}", "too"),
        (CLEAN, "spacing: 0.5", "lists no recordings"),
        (CLEAN, "", "empty"),
    ],
)
def test_mistakes_are_named(read, old, new, message):
    with pytest.raises(ValueError, match=message):
        read(CLEAN.replace(old, new))


def test_yaml_tags_run_nothing(read, tmp_path):
    tagged = f"name: !!python/object/apply:os.mkdir ['{tmp_path}/made']\n"
    with pytest.raises(ValueError, match="name must be text"):
        read(tagged + CLEAN)
    assert not (tmp_path / "made").exists()


def test_descriptors_are_found_by_name_folder_or_path(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    folder = tmp_path / "datasets/roof"
    folder.mkdir(parents=True)
    path = describe(folder, wave())
    assert {opened(name).title for name in ("roof", folder, path)} == {"recording roof"}
    assert dataset_descriptions().keys() >= {"roof", "uav", "uav_synthetic"}
    with pytest.raises(ValueError, match="did you mean 'roof'"):
        opened("rooof")
    with pytest.raises(ValueError, match="run `evalframe estimate`"):
        opened(folder / "x.npy")
