"""The affine field F(β) = gram·β − cross, and the solution of its variational inequality."""

from dataclasses import dataclass

import numpy as np
from scipy.optimize import nnls

from gglm._arrays import Bools, Floats, apply, diagonal
from gglm._prior import Prior

# Eigenvalues of a Gram matrix with unit diagonal count as zero below this.
SINGULAR = 1e-12


@dataclass(frozen=True, eq=False)
class Field:
    gram: Floats  # (G, p, p): Σ w x xᵀ
    cross: Floats  # (G, p): Σ w x y

    @classmethod
    def empty(cls, locations: int, size: int) -> "Field":
        return cls(np.zeros((locations, size, size)), np.zeros((locations, size)))

    @classmethod
    def of(cls, x: Floats, weighted: Floats, y: Floats) -> "Field":
        """For steps with regressors x (G or 1, p, n), w·x (G, p, n) and counts y (G, n)."""
        return cls(weighted @ x.mT, apply(weighted, y))

    @classmethod
    def unweighted(cls, x: Floats, y: Floats, usable: Bools) -> "Field":
        """The Gram matrix may be one for all locations, which adding it to a field spreads out."""
        return cls.of(x, x if usable.all() else x * usable[:, None, :], y)

    def __add__(self, other: "Field") -> "Field":
        return Field(self.gram + other.gram, self.cross + other.cross)

    def standardised(self, ridge: bool = True) -> tuple[Floats, Floats]:
        """The Gram matrices with a unit diagonal, and the scales that were divided out."""
        scale, size = np.sqrt(diagonal(self.gram)), self.cross.shape[1]
        scale[scale == 0] = 1.0
        gram = np.divide(self.gram, scale[:, :, None], order="C")
        gram /= scale[:, None, :]
        # The ridge just outweighs rounding in a matrix that is singular in exact arithmetic.
        gram.reshape(len(gram), -1)[:, :: size + 1] = 1.0 + ridge * size * 1e-14
        return gram, scale

    def inverse(self) -> Floats:
        """The Gram matrices' inverses, leaving out directions that the data never moved in."""
        gram, scale = self.standardised()
        inverse = np.linalg.inv(gram)
        if not abs(diagonal(inverse)).max() < 1e8:
            singular = ~(abs(diagonal(inverse)) < 1e8).all(axis=1)
            gram = self.standardised(ridge=False)[0][singular]
            inverse[singular] = np.linalg.pinv(gram, SINGULAR, hermitian=True)
        inverse /= scale[:, :, None] * scale[:, None, :]
        return inverse

    def solve(self, prior: Prior) -> Floats:
        """Solve the inequality on B. The field is a gradient, so this is least squares on B."""
        gram, scale = self.standardised(ridge=prior.limited)
        if not prior.limited:
            parts = zip(gram, self.cross / scale, scale, diagonal(self.gram) > 0, strict=True)
            return np.array([_shortest(*part) for part in parts])
        roots = np.linalg.cholesky(gram).mT
        targets = np.linalg.solve(roots.mT, (self.cross / scale)[..., None])[..., 0]
        if prior.nonnegative:
            betas: Floats = np.array([*map(_nonnegative, roots, targets)]) / scale
        else:
            betas = np.linalg.solve(roots, targets[..., None])[..., 0] / scale
        for g in (~prior.holds(betas)).nonzero()[0]:
            betas[g] = _least_squares(roots[g], targets[g], scale[g], prior)
        return betas


def minimise(gram: Floats, cross: Floats, prior: Prior) -> Floats:
    """The least of β·gram·β / 2 − cross·β on the set."""
    return Field(gram[None], cross[None]).solve(prior).ravel()


def _shortest(gram: Floats, cross: Floats, scale: Floats, seen: Bools) -> Floats:
    """Of the unconstrained solutions, the one of least norm."""
    values, vectors = np.linalg.eigh(gram)
    kept = values > SINGULAR * values[-1] / 100
    beta: Floats = vectors[:, kept] @ (cross @ vectors[:, kept] / values[kept]) / scale * seen
    null = np.linalg.qr(vectors[:, ~kept] / scale[:, None])[0]
    beta -= null @ (beta @ null)
    return beta


def _least_squares(root: Floats, target: Floats, scale: Floats, prior: Prior) -> Floats:
    """Minimise |root·(scale·β) − target| over B."""
    rows, limits = prior.inequalities()
    # With u = root·(scale·β) − target the task is the point of a polytope nearest to 0, which
    # reduces to nonnegative least squares (Lawson and Hanson, "least distance programming").
    normals = np.linalg.solve(root.T, (rows / scale).T)
    room = limits - target @ normals
    length = np.linalg.norm(normals, axis=0)
    normals, room = normals / length, room / length
    unit = max(float(-room.min()), 1e-300)
    system = -np.vstack([normals, room / unit])
    last = np.eye(len(system))[-1]
    active = _nonnegative(system, last) > 0
    return np.clip(
        _on_face(root * scale, target, rows[active], limits[active]), prior.lower, prior.upper
    )


def _on_face(matrix: Floats, target: Floats, rows: Floats, limits: Floats) -> Floats:
    """Least squares with rows·β = limits, which then hold to rounding however ill-conditioned."""
    point = np.linalg.lstsq(rows, limits)[0]
    free = np.linalg.svd(rows)[2][np.linalg.matrix_rank(rows) if len(rows) else 0 :].T
    moved = matrix @ free
    length = np.maximum(np.linalg.norm(moved, axis=0), 1e-300)
    beta: Floats = point + free @ (
        np.linalg.lstsq(moved / length, target - matrix @ point)[0] / length
    )
    return beta


def _nonnegative(matrix: Floats, target: Floats) -> Floats:
    return nnls(matrix, target, maxiter=100 * matrix.shape[1])[0]
