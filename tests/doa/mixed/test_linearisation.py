import numpy as np
import pytest

from evalframe.doa._fits._mixed import EFFECT, VARIANCE, empty_fit, unwrap_windows


@pytest.mark.parametrize("step", [0.0, 0.7, -3.0])
def test_unwrapping_follows_a_drifting_ramp_past_spoilt_windows(step):
    phases = np.random.default_rng(0).normal(step, 0.3, 60).cumsum()
    spoilt = np.arange(60) % 7 == 3
    fit = empty_fit(2, 60)
    fit.windows[EFFECT] = np.angle(np.exp(1j * (phases + np.pi * spoilt)))
    fit.windows[VARIANCE] = np.where(spoilt, 1, 0.01)
    unwrap_windows.function(fit)
    np.testing.assert_allclose(np.diff((fit.windows[EFFECT] - phases)[~spoilt]), 0, atol=1e-12)
