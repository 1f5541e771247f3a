"""Ways to harm a folder of results, and to compare it with a whole one."""

import numpy as np

from evalframe.store._load import open_results

HARMS = ("delete", "cut", "empty", "flip")


def files(folder):
    return {path: path.read_bytes() for path in sorted(folder.rglob("*")) if path.is_file()}


def harm(file, how, generator):
    data = bytearray(file.read_bytes())
    at = generator.integers(len(data))
    if how == "delete":
        file.unlink()
    elif how == "flip":
        data[at] ^= 1 << generator.integers(8)
        file.write_bytes(data)
    else:
        file.write_bytes(data[: at if how == "cut" else 0])


def numbers(folder):
    """All that a run must reproduce bit for bit, and the damage that loading found."""
    results = open_results(folder).drop_vars("seconds").load(scheduler="synchronous")
    values = {name: variable.values for name, variable in results.variables.items()}
    return values, results.attrs.get("damage", "")


def assert_whole(folder, complete):
    values, damage = numbers(folder)
    assert not damage
    assert values.keys() == complete.keys()
    for name, expected in complete.items():
        np.testing.assert_array_equal(values[name], expected, name, strict=True)


def assert_nothing_wrong(values, complete):
    """Whatever is called done is right, and nothing is called failed."""
    done = values["status"] == 1
    assert np.isin(values["status"], (0, 1)).all()
    done = done.reshape(*done.shape, *[1] * (values["estimate_deg"].ndim - done.ndim))
    expected = np.where(done, complete["estimate_deg"], np.nan)
    np.testing.assert_array_equal(values["estimate_deg"], expected)


def assert_holds(results, file):
    """The file holds the variables that `load` gave when the results were written."""
    with np.load(file) as expected:
        for variable, values in expected.items():
            np.testing.assert_array_equal(results[variable].values.tolist(), values, variable)
