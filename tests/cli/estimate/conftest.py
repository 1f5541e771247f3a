import json

import numpy as np
import pytest

from evalframe.cli._main import main


@pytest.fixture
def estimate(tmp_path, monkeypatch, capsys):
    """Runs the command on an array, or on named files; gives its JSON, or else its error."""
    monkeypatch.chdir(tmp_path)

    def estimate(x, flags=""):
        if not isinstance(x, str):
            np.save("x.npy", x)
            x = "x.npy"
        status = main(["estimate", *x.split(), *flags.split(), "--json"])
        out, err = capsys.readouterr()
        if status:
            assert not out
            return err
        result = json.loads(out)
        assert err == "".join(f"warning: {text}\n" for text in result["warnings"])
        return result

    return estimate
