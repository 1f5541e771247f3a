"""Impairments. The module `_stages` says how they are called.

Stored runs rest on the rounding here. That is why gain and phase errors act on the signal and not
on the response, and why products call ``np.multiply``: the operator may swap its operands.
"""


class Graded:
    """An impairment whose first parameter is its strength. At zero it is left out of a run."""

    @property
    def strength(self) -> float:
        return float(next(iter(vars(self).values())))
