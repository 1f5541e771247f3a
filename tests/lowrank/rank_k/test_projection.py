import numpy as np
import pytest
from numpy.testing import assert_allclose

from evalframe.lowrank.rank_k._basis import PoleBasis, sampling_of
from evalframe.lowrank.rank_k._descent import Projection, WeightedSeries
from evalframe.lowrank.rank_k._starts import HankelMatrix
from tests.lowrank.rank_k.references import diagonals, noise

RNG = np.random.default_rng(0)
TIMES = {"grid": np.delete(np.arange(200.0), [5, 90]), "uneven": np.cumsum(RNG.uniform(1, 2, 198))}
TARGET = WeightedSeries(noise(RNG, 198), RNG.uniform(0.5, 2, 198))
APART = np.array([-0.1 + 1j, 0.02 - 2j, -0.01 + 0.3j])
CLUSTERED = np.array([-0.1 + 1j, -0.101 + 1j, -0.1 + 1.002j, 0.02 - 2j])


def projection(name, rates):
    sampling = sampling_of(TIMES[name], np.ones(198, bool))
    return Projection(PoleBasis(sampling, sampling.from_ratios(np.exp(rates))), TARGET)


@pytest.mark.parametrize("name", TIMES)
@pytest.mark.parametrize(("rates", "clusters"), [(APART, 0), (CLUSTERED, 1)])
def test_the_projection_is_weighted_least_squares(name, rates, clusters):
    fit = projection(name, rates)
    assert len(fit.basis.clusters) == clusters
    model, roots = np.exp(np.outer(fit.basis.sampling.position, rates)), np.sqrt(TARGET.weights)
    amplitudes = np.linalg.lstsq(roots[:, None] * model, roots * TARGET.values)[0]
    assert_allclose(fit.series, model @ amplitudes, atol=1e-9)


@pytest.mark.parametrize("name", TIMES)
@pytest.mark.parametrize("rates", [APART, CLUSTERED])
def test_the_derivatives_are_those_of_the_cost(name, rates):
    fit, step = projection(name, rates), 1e-4 * noise(np.random.default_rng(1), len(rates))
    ahead, behind = (
        Projection(PoleBasis(fit.basis.sampling, fit.basis.moved(move, real=False)), TARGET).cost
        for move in (step, -step)
    )
    gradient, (hessian, _) = fit.quadratic_model
    parts = np.append(step.real, step.imag)
    assert behind - ahead == pytest.approx(4 * gradient @ parts, rel=1e-5)
    if not fit.basis.clusters:
        assert ahead + behind - 2 * fit.cost == pytest.approx(2 * parts @ hessian @ parts, rel=1e-3)


@pytest.mark.parametrize("real", [False, True])
def test_products_by_fft(real):
    series, vectors = noise(RNG, 11, real), noise(RNG, (2, 8), real)
    assert_allclose(HankelMatrix(series, 4).times(vectors), vectors @ series[diagonals((8, 4))])
