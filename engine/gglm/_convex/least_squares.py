"""Weighted least squares under linear constraints, from the normal equations.

LAPACK is called directly. For small matrices that is much faster than numpy's wrappers, and it
reports failure for each matrix.
"""

from dataclasses import dataclass

import numpy as np
from scipy.linalg.lapack import dpotrf, dtrtri, dtrtrs
from scipy.optimize import lsq_linear, nnls

from gglm import _kernels
from gglm._arrays import Bools, Floats, apply, diagonal, row_dot
from gglm._convex.constraints import ConstraintSet

# An eigenvalue of a Gram matrix with unit diagonal counts as 0 below this share of the largest.
# Rounding alone leaves about 1e-16 for each term.
_SINGULAR = 1e-12
_NULL = _SINGULAR / 100  # the same for an estimate, which should use every direction that it can
_MAX_INFLATION = 1e8  # of a variance by collinearity; beyond, the pseudo-inverse takes over
_RIDGE = 1e-14  # times p: just outweighs rounding in a matrix that is singular in exact arithmetic
_TINY = 1e-300  # keeps a scale from being 0
_OPTIMAL = 1e-9  # of the target's length; a smaller gradient is put down to rounding
_NNLS_ITERATIONS = 100  # times p; scipy's default of 3 is too few for nearly singular problems


@dataclass(frozen=True, eq=False)
class NormalEquations:
    """XᵀWX and XᵀWy at each of G locations. The paper's field F(β) is (gram·β − cross) / N."""

    gram: Floats  # (G, p, p): Σ w x xᵀ
    cross: Floats  # (G, p): Σ w x y

    @classmethod
    def empty(cls, locations: int, size: int) -> "NormalEquations":
        return cls(np.zeros((locations, size, size)), np.zeros((locations, size)))

    @classmethod
    def of(cls, x: Floats, weighted: Floats, y: Floats) -> "NormalEquations":
        """For steps with regressors x (G or 1, p, n), w·x (G, p, n) and counts y (G, n)."""
        return cls(weighted @ x.mT, apply(weighted, y))

    @classmethod
    def unweighted(cls, x: Floats, y: Floats, steps: Floats) -> "NormalEquations":
        """Each column of y (G, n) adds up the counts of so many `steps` (G, n).

        Locations that share x and their steps get one Gram matrix, (1, p, p).
        """
        alike = (steps == steps[0]).all()
        return cls((x * (steps[:1] if alike else steps)[:, None, :]) @ x.mT, apply(x, y))

    def __add__(self, other: "NormalEquations") -> "NormalEquations":
        return NormalEquations(self.gram + other.gram, self.cross + other.cross)

    def inverse(self) -> Floats:
        """The Gram matrices' inverses, leaving out directions that the data never moved in."""
        gram, scale = self._standardised()
        halves, failed = np.empty(gram.shape), np.zeros(len(gram), bool)
        for g, own in enumerate(gram):
            root, failed[g] = dpotrf(own.T, overwrite_a=True)  # Cholesky's factor
            halves[g], _ = dtrtri(root, overwrite_c=True)
        halves[failed] = 0
        inverse = halves @ halves.mT
        failed |= ~(diagonal(inverse).max(axis=1) <= _MAX_INFLATION)
        if failed.any():
            gram, _ = self._standardised(ridge=False)
            inverse[failed] = np.linalg.pinv(gram[failed], _SINGULAR, hermitian=True)
        inverse /= scale[:, :, None] * scale[:, None, :]
        return inverse

    def solve(self, constraints: ConstraintSet) -> Floats:
        """The least-squares coefficients (G, p) in the set. They solve the paper's inequality."""
        gram, scale = self._standardised(ridge=constraints.limited)
        if not constraints.limited:
            parts = zip(gram, self.cross / scale, scale, diagonal(self.gram) > 0, strict=True)
            return np.array([_least_norm(*part) for part in parts])
        # With gram = rootᵀ·root, the task is to minimise |root·(scale·β) − target|.
        roots, targets = np.empty(gram.shape), self.cross / scale
        for g, own in enumerate(gram):
            root, failed = dpotrf(own.T, overwrite_a=True)
            if failed:
                raise np.linalg.LinAlgError("a Gram matrix is not positive definite")
            roots[g], (targets[g], _) = root, dtrtrs(root, targets[g], trans=True)
        betas = (_nonnegative if constraints.nonnegative else _solved)(roots, targets) / scale
        if constraints.capped or not constraints.nonnegative:
            for g in (~constraints.contains(betas)).nonzero()[0].tolist():
                betas[g] = _on_polytope(roots[g], targets[g], scale[g], constraints)
        return betas

    def solve_mostly_inside(self, constraints: ConstraintSet) -> Floats:
        """As `solve`, and much faster for many small problems at which the set seldom binds."""
        gram, scale = self._standardised()
        betas = _solved(gram, self.cross / scale) / scale
        if (outside := ~constraints.contains(betas)).any():
            own = NormalEquations(self.gram[outside], self.cross[outside])
            betas[outside] = own.solve(constraints)
        return betas

    def _standardised(self, ridge: bool = True) -> tuple[Floats, Floats]:
        # Contiguous and writable, or numba would compile the kernel again for this kind of array.
        return _kernels.linear_algebra.standardised(
            np.require(self.gram, requirements=["C", "W"]), ridge * self.cross.shape[1] * _RIDGE
        )


def minimise(gram: Floats, cross: Floats, constraints: ConstraintSet) -> Floats:
    """The β in the set that minimises β·gram·β / 2 − cross·β."""
    return NormalEquations(gram[None], cross[None].copy()).solve(constraints).ravel()


def _solved(matrices: Floats, vectors: Floats) -> Floats:
    return np.linalg.solve(matrices, vectors[..., None])[..., 0]


def _least_norm(gram: Floats, cross: Floats, scale: Floats, seen: Bools) -> Floats:
    """Of the unconstrained solutions, the one of least norm."""
    values, vectors = np.linalg.eigh(gram)
    kept = values > _NULL * values[-1]
    beta: Floats = vectors[:, kept] @ (cross @ vectors[:, kept] / values[kept]) / scale * seen
    null = np.linalg.qr(vectors[:, ~kept] / scale[:, None])[0]
    beta -= null @ (beta @ null)
    return beta


def _on_polytope(root: Floats, target: Floats, scale: Floats, constraints: ConstraintSet) -> Floats:
    """Minimise |root·(scale·β) − target| over B."""
    rows, limits = constraints.inequalities()
    # With u = root·(scale·β) − target the task is the point of a polytope nearest to 0, which
    # reduces to nonnegative least squares (Lawson and Hanson, "least distance programming").
    normals = np.linalg.solve(root.T, (rows / scale).T)
    room = limits - target @ normals
    length = np.linalg.norm(normals, axis=0)
    normals, room = normals / length, room / length
    unit = max(float(-room.min()), _TINY)
    system = -np.vstack([normals, room / unit])
    last = np.eye(len(system))[-1]
    (active,) = _nonnegative(system[None], last[None]) > 0
    return np.clip(
        _on_face(root * scale, target, rows[active], limits[active]),
        constraints.lower,
        constraints.upper,
    )


def _on_face(matrix: Floats, target: Floats, rows: Floats, limits: Floats) -> Floats:
    """Least squares with rows·β = limits, which then hold to rounding however ill-conditioned."""
    point = np.linalg.lstsq(rows, limits)[0]
    free = np.linalg.svd(rows)[2][np.linalg.matrix_rank(rows) if len(rows) else 0 :].T
    moved = matrix @ free
    length = np.maximum(np.linalg.norm(moved, axis=0), _TINY)
    beta: Floats = point + free @ (
        np.linalg.lstsq(moved / length, target - matrix @ point)[0] / length
    )
    return beta


def _nonnegative(matrices: Floats, targets: Floats) -> Floats:
    """For each matrix (G, n, p) and target (G, n), the v ≥ 0 that minimises |matrix·v − target|.

    On sparse problems scipy's `nnls` now and then stops short of the optimum, and does not say so.
    So its answers are checked, and a slower method of scipy's replaces those that fail.
    """
    most = _NNLS_ITERATIONS * matrices.shape[2]
    found = np.array([nnls(a, b, maxiter=most)[0] for a, b in zip(matrices, targets, strict=True)])
    residuals = targets - apply(matrices, found)
    # At the optimum no entry can gain by rising, and none that is positive by falling.
    gains = apply(matrices.mT, residuals)
    gains = np.where(found > 0, abs(gains), gains).max(axis=1)
    for g in (gains > _OPTIMAL * np.sqrt(row_dot(targets, targets))).nonzero()[0]:
        other = lsq_linear(matrices[g], targets[g], (0, np.inf), method="bvls", tol=_OPTIMAL**2)
        if other.fun @ other.fun < residuals[g] @ residuals[g]:
            found[g] = np.where(other.active_mask, 0, other.x)  # exact zeros at the bound
    return found
