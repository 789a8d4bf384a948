"""The affine field F(β) = gram·β − cross, and the solution of its variational inequality."""

from dataclasses import dataclass

import numpy as np
from scipy.optimize import nnls

from gglm._arrays import Bools, Floats, apply, diagonal
from gglm._convex.constraints import Prior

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

    def inverse(self) -> Floats:
        """The Gram matrices' inverses, leaving out directions that the data never moved in."""
        from gglm._kernels.linear_algebra import invert

        inverse, scale = self._standardised()
        failed = invert(inverse, scale)
        if failed.any():
            gram, scale = (part[failed] for part in self._standardised(ridge=False))
            outer = scale[:, :, None] * scale[:, None, :]
            inverse[failed] = np.linalg.pinv(gram, SINGULAR, hermitian=True) / outer
        return inverse

    def solve(self, prior: Prior) -> Floats:
        """Solve the inequality on B. The field is a gradient, so this is least squares on B."""
        from gglm._kernels.linear_algebra import least_nonnegative

        gram, scale = self._standardised(ridge=prior.limited)
        if not prior.limited:
            parts = zip(gram, self.cross / scale, scale, diagonal(self.gram) > 0, strict=True)
            return np.array([_shortest(*part) for part in parts])
        betas, undone = np.empty_like(scale), np.ones(len(scale), bool)
        if prior.nonnegative:
            betas, undone = least_nonnegative(gram, scale, self.cross)
            if prior.capped:
                undone |= ~prior.holds(betas)
        for g in undone.nonzero()[0]:
            root = np.linalg.cholesky(gram[g])
            target = np.linalg.solve(root, self.cross[g] / scale[g])
            betas[g] = _least_squares(root.T, target, scale[g], prior)
        return betas

    def _standardised(self, ridge: bool = True) -> tuple[Floats, Floats]:
        from gglm._kernels.linear_algebra import standardise

        # Just enough to outweigh rounding in a matrix that is singular in exact arithmetic.
        return standardise(np.ascontiguousarray(self.gram), ridge * self.cross.shape[1] * 1e-14)


def minimise(gram: Floats, cross: Floats, prior: Prior) -> Floats:
    """The least of β·gram·β / 2 − cross·β on the set."""
    return Field(gram[None], cross[None].copy()).solve(prior).ravel()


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
    beta: Floats = (_nonnegative if prior.nonnegative else np.linalg.solve)(root, target) / scale
    if prior.holds(beta):
        return beta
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
