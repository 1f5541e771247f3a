"""Prints the Hankel estimators' error over the bound: ``python -m benchmarks.efficiency``."""

import numpy as np
from threadpoolctl import threadpool_limits

from evalframe import cramer_rao_bound
from evalframe.doa import hankel_adaptive, hankel_l1, hankel_l2
from evalframe.simulation._faults import Faults
from evalframe.simulation._simulation import Simulation
from evalframe.trials import AlphaStable, Gaussian, Impulsive, Laplace, StudentT

ELEMENTS, SNR_DB = (4, 8, 16, 32, 64, 128), (0, 10)
TRIALS = 8192  # a standard error of 0.8% where errors are normal
DEAD = "white, every fifth element dead"
NOISES = {
    "white": Gaussian(),
    "impulsive, p = 0.1": Impulsive(0.1),
    "impulsive, p = 0.2": Impulsive(0.2),
    "Laplace": Laplace(),
    "Student-t, 3 degrees": StudentT(3),
    "alpha-stable, 1.5": AlphaStable(1.5),
    DEAD: Gaussian(),
}


def error_over_bound(condition: str, elements: int, snr_db: float) -> list[float]:
    """Root mean square for each method. Dead elements are held to the healthy array's bound."""
    noise = NOISES[condition]
    faults = Faults(tuple(range(1, elements, 5)) if condition == DEAD else ())
    cell = Simulation((elements,), (snr_db,), noise=noise, faults=faults).cell(elements, snr_db)
    ratios = []
    for batch in cell.block(0, TRIALS).batches():
        found = [method(batch.matrices[:, 0]) for method in (hankel_adaptive, hankel_l1, hankel_l2)]
        bound = cramer_rao_bound(elements, snr_db, batch.true_deg, noise=noise)
        ratios.append((found - batch.true_deg) / bound)
    return list(np.sqrt(np.mean(np.hstack(ratios) ** 2, axis=1)))


def main() -> None:
    print("Synthetic data; each cell is hankel_adaptive / hankel_l1 / hankel_l2\n")
    print("| Noise | SNR |", " | ".join(f"M = {elements}" for elements in ELEMENTS), "|")
    print("|---" * (len(ELEMENTS) + 2) + "|")
    for condition in NOISES:
        for snr_db in SNR_DB:
            cells = (error_over_bound(condition, elements, snr_db) for elements in ELEMENTS)
            shown = (" / ".join(f"{r:.{2 if r < 10 else 0}f}" for r in cell) for cell in cells)
            print(f"| {condition} | {snr_db} dB |", " | ".join(shown), "|", flush=True)


if __name__ == "__main__":
    with threadpool_limits(1):
        main()
