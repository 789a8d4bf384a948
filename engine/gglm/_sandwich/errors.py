"""How far the truth may lie from the root of an estimating equation.

With ample data this is White's HC0. Each guard for thin data changes it by a share of order 1/n.
"""

from typing import NamedTuple

import numpy as np
from scipy import linalg, special

from gglm._arrays import Bools, Floats, apply, diagonal, ratio
from gglm._sandwich.equation import Equation

_SINGULAR = 1e-12  # of the largest eigenvalue, in a Gram matrix with unit diagonal
_UNSEEN = 1e-6  # a quantity with this share in directions that the data never took is unknown
_MODEL_STEPS = 4  # how many steps' residuals the family's own variance counts for
_EXACT = 1e-8  # a step with a leverage this near to 1 is fitted exactly, and has no residual
_AT_ROOT = 1e-6  # a score statistic below this says that no limit binds
_FLAT = 0.1  # an observed curvature below this share of the expected rests on too few events
_AT_ONCE = 32  # quantities; each takes several arrays as long as the series


class Margins(NamedTuple):
    """For each quantity. A margin is infinite if the data do not determine the quantity."""

    shift: Floats  # from the estimate to the root, which ignores the limits
    below: Floats
    above: Floats

    @classmethod
    def unknown(cls, count: int) -> "Margins":
        return cls(np.zeros(count), np.full(count, np.inf), np.full(count, np.inf))


def margins(
    x: Floats, equation: Equation, quantities: Floats, epsilon: float, least_dispersion: float
) -> Margins:
    """For regressors (n, p), and combinations (q, c·p) of all channels' coefficients."""
    channels = equation.residuals.shape[1]
    basis, known = _identified(x, quantities.reshape(len(quantities), channels, -1))
    found = Margins.unknown(len(known))
    if not 0 < basis.shape[1] < len(x):  # an exact fit says nothing of the scatter
        return found
    sandwich = _Sandwich(x @ basis, equation, least_dispersion)
    wanted = quantities @ np.kron(np.eye(channels), basis)
    for start in range(0, known.sum(), _AT_ONCE):
        rows = known.nonzero()[0][start : start + _AT_ONCE]
        found.shift[rows] = wanted[rows] @ sandwich.step
        found.below[rows], found.above[rows] = sandwich.reach(wanted[rows], epsilon)
    return found


def _identified(x: Floats, quantities: Floats) -> tuple[Floats, Bools]:
    """A basis (p, r) in which x is orthonormal, and which quantities (q, c, p) it determines."""
    gram = x.T @ x
    scale = np.where(diagonal(gram) > 0, np.sqrt(diagonal(gram)), 1.0)
    values, vectors = np.linalg.eigh(gram / scale / scale[:, None])
    kept, scaled = values > _SINGULAR * values[-1], quantities / scale
    unseen = np.linalg.norm(scaled @ vectors[:, ~kept], axis=(1, 2))
    known = unseen < _UNSEEN * np.linalg.norm(scaled, axis=(1, 2))
    return vectors[:, kept] / np.sqrt(values[kept]) / scale[:, None], known


def _times(left: Floats, right: Floats) -> Floats:
    """Each step's product. Most have one channel, where matmul's overhead would dominate."""
    return left * right if left.shape[1] == 1 else left @ right


class _Sandwich:
    """For regressors z (n, r) of full rank."""

    def __init__(self, z: Floats, equation: Equation, least_dispersion: float) -> None:
        self._z, self._equation = z, equation
        weights, slopes = equation.weights, equation.slopes
        information = self._summed(weights @ slopes)
        self._inverse = self._bread = np.linalg.pinv(information, hermitian=True)
        score = (apply(weights, equation.residuals).T @ z).ravel()
        # Limits that bind bias the other coefficients too. One scoring step undoes that.
        self.step = self._inverse @ score
        residuals = equation.residuals - apply(slopes, self._predicted(self.step[:, None])[..., 0])
        # The equation's observed slope is the right bread at a root, if the events determine it.
        if equation.curvatures is not None and score @ self.step < _AT_ROOT:
            observed = self._summed(equation.curvatures)
            if linalg.eigvalsh(observed - _FLAT * information)[0] > 0:
                self._bread = np.linalg.inv(observed)
        unexplained = np.maximum(1 - self._leverages(), _EXACT)
        self._residuals = residuals / np.sqrt(unexplained)  # HC2
        self._dispersion = 1.0 if equation.states else max(self._pearson(), least_dispersion)

    def reach(self, quantities: Floats, epsilon: float) -> tuple[Floats, Floats]:
        """The margins below and above the root."""
        equation = self._equation
        robust = _times(equation.weights.mT, self._predicted(self._bread @ quantities.T))
        variance = (np.einsum("ncq,nc->nq", robust, self._residuals) ** 2).sum(axis=0)

        directions = self._inverse @ quantities.T
        moves = self._predicted(directions)
        effects = _times(
            equation.weights.mT, moves
        )  # (n, c, q): of one more event on each quantity
        parts = self._dispersion * (effects * _times(equation.variances, effects)).sum(axis=1)
        modelled = np.maximum(parts.sum(axis=0), 0)
        # Satterthwaite's count of the steps that carry the variance. A few residuals can all be
        # small by chance, so then lean on the model.
        steps = ratio(modelled**2, (parts**2).sum(axis=0))
        freedom = steps + _MODEL_STEPS
        variance += np.maximum(modelled - variance, 0) * _MODEL_STEPS / freedom
        margin = -special.stdtrit(freedom, epsilon / 2) * np.sqrt(variance)
        if not equation.linear:
            return margin, margin

        # A rate fitted as 0 has no variance, but a higher one would. With no events, Wilson's
        # interval reaches z² times the variance's slope along the quantity.
        moves /= (quantities.T * directions).sum(axis=0)
        rises = (effects**2 * moves).sum(axis=1)
        if equation.states:
            means = equation.means[:, :, None]
            rises -= 2 * (effects * means).sum(axis=1) * (effects * moves).sum(axis=1)
        unit = special.ndtri(epsilon / 2) ** 2 * self._dispersion
        below, above = (unit * np.maximum(side, 0).sum(axis=0) for side in (-rises, rises))
        return np.hypot(margin, below), np.hypot(margin, above)

    def _summed(self, matrices: Floats) -> Floats:
        """Σ matrix ⊗ z·zᵀ over the steps."""
        z, each = self._z, range(matrices.shape[1])
        return np.block([[z.T @ (z * matrices[:, c, d, None]) for d in each] for c in each])

    def _predicted(self, betas: Floats) -> Floats:
        """The linear predictors (n, c, q) of coefficients (c·r, q)."""
        return (self._z @ betas.reshape(-1, self._z.shape[1], betas.shape[1])).swapaxes(0, 1)

    def _leverages(self) -> Floats:
        """How far each fitted mean follows its own count, (n, c)."""
        z, equation = self._z, self._equation
        blocks = np.hsplit(self._inverse, equation.residuals.shape[1])
        spread = np.stack([apply(self._predicted(block), z) for block in blocks], axis=2)
        return diagonal(equation.slopes @ spread @ equation.weights)

    def _pearson(self) -> float:
        """The dispersion, with rates near 0 kept from taking all the weight."""
        rates = diagonal(self._equation.variances)
        shares = ratio(1.0, rates + min(rates.mean(), 1.0))
        return float(ratio((shares * self._residuals**2).sum(), (shares * rates).sum()))
