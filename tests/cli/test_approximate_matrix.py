import json
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest
import scipy.io

import evalframe as ef
from evalframe.cli._main import main

X = np.array([[3, 2, 1, 1], [2, 1, 1, 2], [1, 1, 2, 5], [1, 2, 5, 2.0]])
SERIES = 2 * (-0.8) ** np.arange(12)


@pytest.fixture(autouse=True)
def _in_a_folder_with_data(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    np.save("x.npy", X)
    np.save("series.npy", SERIES)


@pytest.fixture
def answer(capsys):
    def run(arguments):
        assert main(["approximate", *arguments.split(), "--json"]) == 0
        return json.loads(capsys.readouterr().out)

    return run


def test_prints_and_saves_the_fit(capsys):
    assert main(["approximate", "x.npy"]) == 0
    printed = capsys.readouterr().out
    for part in ("z      1.2256399", "c      8.3143681", "error  4.5685098", "x-hankel-l2.npz"):
        assert part in printed
    fit = ef.hankel_rank1(X)
    with np.load("x-hankel-l2.npz", allow_pickle=False) as file:
        saved = dict(file)
    assert all(np.array_equal(saved[name], value) for name, value in vars(fit).items())
    assert (saved["norm"], saved["structure"], saved["real"]) == ("l2", "hankel", False)


@pytest.mark.parametrize(
    ("flags", "function", "options"),
    [
        ("--norm L1", ef.hankel_rank1, {"norm": "l1"}),
        ("--structure toeplitz --real", ef.toeplitz_rank1, {"real": True}),
        ("--method cadzow", ef.hankel_rank1, {"method": "cadzow"}),
        (
            "--method grid --radial-step 0.2 --angular-step-deg 50",
            ef.hankel_rank1,
            {"method": "grid", "radial_step": 0.2, "angular_step_deg": 50},
        ),
    ],
)
def test_flags_reach_the_fit(answer, flags, function, options):
    x = X * np.exp(0.4j * np.arange(4))
    np.save("turned.npy", x)
    found, fit = answer(f"turned.npy {flags}"), function(x, **options)
    assert (complex(*found["z"]), complex(*found["c"])) == (fit.z, fit.c)
    assert found["error"] == fit.error


def test_infinity_is_null(answer, capsys):
    np.save("corner.npy", [[0, 0], [0, 7]])
    found = answer("corner.npy")
    assert (found["z"], found["c"], found["error"]) == (None, [7, 0], 0)
    main(["approximate", "corner.npy"])
    assert "z      infinity" in capsys.readouterr().out


@pytest.mark.parametrize("structure", ["hankel", "toeplitz"])
@pytest.mark.parametrize("file", ["series.npy", "row.mat", "column.csv"])
def test_a_series_in_any_format(answer, file, structure):
    scipy.io.savemat("row.mat", {"y": SERIES})
    np.savetxt("column.csv", SERIES, header="volts", comments="")
    found = answer(f"{file} --rows 5 --structure {structure}")
    assert found["z"] == pytest.approx([-0.8, 0])
    assert found["shape"] == [5, 8]
    assert ef.read_array(found["saved"], "series") == pytest.approx(SERIES)


@pytest.mark.slow
def test_values_can_be_left_out(answer):
    spoilt = SERIES.copy()
    spoilt[[3, 7]] = np.nan, 100
    np.save("spoilt.npy", spoilt)
    np.savetxt("mask.csv", np.arange(12) != 7, fmt="%d")
    assert answer("spoilt.npy --rows 4 --skip-nan")["error"] > 10
    assert answer("spoilt.npy --rows 4 --skip-nan --mask mask.csv")["error"] < 1e-12


@pytest.mark.parametrize("real", ["", "--real"])
@pytest.mark.parametrize(
    ("out", "variable"),
    [("new/f.npz", "matrix"), ("f.mat", "fit.matrix"), ("f.NPY", None), ("f.csv", None)],
)
def test_every_saved_format_reads_back(answer, out, variable, real):
    np.save("turned.npy", x := X * np.exp(0.4j * np.arange(4)))
    answer(f"turned.npy --out {out} {real}")
    assert np.array_equal(ef.read_array(out, variable), ef.hankel_rank1(x, real=bool(real)).matrix)
    assert not list(Path().rglob(".*"))


@pytest.mark.parametrize(
    "out", ["x.npy", "./x.npy", "new/../x.npy", "soft.npy", "hard.npy", "mask.npy"]
)
def test_never_overwrites_an_input(out, capsys):
    np.save("mask.npy", X > 1)
    Path("soft.npy").symlink_to("x.npy")
    Path("hard.npy").hardlink_to("x.npy")
    before = {path: path.read_bytes() for path in Path().iterdir()}
    assert main(["approximate", "x.npy", "--mask", "mask.npy", "--out", out]) == 2
    assert "would overwrite the input" in capsys.readouterr().err
    assert {path: path.read_bytes() for path in Path().iterdir()} == before


@pytest.mark.parametrize(
    ("data", "flags", "message"),
    [
        (SERIES, "--rows 12", "from 2 to 11"),
        (SERIES, "--rows 1", "from 2 to 11"),
        (np.ones(20_000), "--rows 10000", "take fewer rows"),
        (np.ones(2), "--rows 2", "holds 2"),
        (X, "--rows 2", "holds a 4 x 4 matrix"),
        (np.ones((2, 2, 2)), "", "3 dimensions"),
        ([[1, np.nan], [2, 3]], "", "first at [0, 1]; leave such values out with --skip-nan"),
        (np.full((2, 2), np.nan), "--skip-nan", "no entry counts"),
        ([["a", "b"], ["c", "d"]], "", "numbers"),
        (X, "--offset", "for a series"),
        (X, "--rank 20000", "20000"),
        (X, "--mask x.npy", "only 0 and 1"),
        (X, "--out fit.pkl", "must end in one of"),
        (X, "--out .", "is a folder"),
        (X, "--out x.npy/fit.npz", "cannot save"),
    ],
)
def test_bad_input_gets_a_message_and_saves_nothing(data, flags, message, capsys):
    np.save("bad.npy", data)
    before = set(Path().iterdir())
    assert main(["approximate", "bad.npy", *flags.split()]) == 2
    printed = capsys.readouterr()
    assert message in printed.err
    assert not printed.out
    assert set(Path().iterdir()) == before


def test_help_loads_no_compiler():
    command = [sys.executable, "-X", "importtime", "-m", "evalframe", "approximate", "--help"]
    done = subprocess.run(command, capture_output=True, text=True, check=True)
    assert "--rows" in done.stdout
    assert "numba" not in done.stderr


@pytest.mark.slow
@pytest.mark.parametrize("flags", ["--rank 2", "--rank auto --structure toeplitz --plot x.png"])
def test_a_higher_rank(answer, flags):
    x = np.cos(0.5 * np.add.outer(np.arange(6), np.arange(7)))
    np.save("cosine.npy", x[::-1] if "toeplitz" in flags else x)
    found = answer(f"cosine.npy --real {flags}")
    assert np.array(found["z"]) @ [1, 1j] == pytest.approx(np.exp([0.5j, -0.5j]))
    assert (found["rank"], found["explained"]) == (2, pytest.approx(1))


@pytest.mark.slow
def test_a_higher_rank_as_text(capsys):
    np.save("cosine.npy", np.cos(0.5 * np.add.outer(np.arange(6), np.arange(7))))
    assert main(["approximate", "cosine.npy", "--rank", "2"]) == 0
    assert "(modulus 1, phase -0.5 rad)" in capsys.readouterr().out
