from functools import partial

import pytest

from evalframe.engine.config._request import read_request
from evalframe.engine.plugins._lookup import file_digests


@pytest.mark.slow
def test_changed_weights_are_noticed_and_replace_uses_them(lab):
    lab.write(
        "own.py",
        "def f(x, weights):\n    with open(weights) as file:\n        return float(file.read())\n",
    )
    lab.write("estimator/own.yaml", f"_target_: own.f\nweights: {lab.configs}/my weights.txt\n")
    lab.write("my weights.txt", "1")
    lab.run("estimators=[own]")
    lab.write("my weights.txt", "2")
    with pytest.raises(ValueError, match="weights"):
        lab.run("estimators=[own]")
    assert (lab.run("estimators=[own]", "replace=[own]")["estimate_deg"] == 2).all()


@pytest.mark.parametrize("value", ["net/a.npy", "net", ["other", {"first": "net/a.npy"}]])
def test_files_and_folders_count_at_any_depth(value, tmp_path):
    (tmp_path / "net").mkdir()
    digests = []
    for content in "121":
        (tmp_path / "net/a.npy").write_text(content)
        digests.append(file_digests({"w": value}, [str(tmp_path)])["w.(file)"])
    assert digests[0] == digests[2] != digests[1]


def test_other_text_names_no_file(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    texts = ["mean", "", ".", "/", "x" * 5000, "a\0b", "~nobody_at_all/x"]
    assert file_digests({"text": texts, "number": 3}, [str(tmp_path)]) == {}


def test_the_keywords_of_a_partial_are_parameters(tmp_path):
    (file := tmp_path / "w").touch()
    (job,) = read_request({"estimators": {"net": partial(lambda x, w: 0, w=file)}}).experiments
    assert "w.(file)" in job.identity.estimators["net"]
