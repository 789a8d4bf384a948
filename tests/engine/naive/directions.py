"""One policy's aim and direction, from "The directions" in docs/method.md."""

import numpy as np
from scipy.optimize import minimize


def _prices(information, cross, dispersion, positive):
    """What each unit of sⱼ costs: √((I⁻¹)ⱼⱼ)·max(|Tⱼ| − 2, 0), with no 2 where `positive`."""
    errors = np.sqrt(np.diag(np.linalg.inv(information)))
    t = np.linalg.solve(information, cross) / (errors * np.sqrt(max(dispersion, 1)))
    return errors * np.maximum(abs(t) - 2 * ~positive, 0)


def aim_cost(aim, information, cross, dispersion, positive, c):
    """The objective that the aim c + s should minimise."""
    noise = np.sqrt(aim @ np.linalg.solve(information, aim))
    return 5 * noise + (aim - c) @ _prices(information, cross, dispersion, positive)


def upper_bound_aims(information, cross, dispersion, positive, c, nonnegative):
    """The best aim c + s, by a general optimiser."""
    bounds = [(0, None) if free else (0, 0) for free in nonnegative & (c == 0)]
    cost = lambda s: aim_cost(c + s, information, cross, dispersion, positive, c)  # noqa: E731
    return c + minimize(cost, np.zeros(len(c)), bounds=bounds, tol=1e-12).x


def aim_after_eight_steps(information, cross, dispersion, positive, c, nonnegative):
    """Nesterov's projected gradient descent on `aim_cost`, in units of standard errors."""
    covariance, prices = (
        np.linalg.inv(information),
        _prices(information, cross, dispersion, positive),
    )
    variances, free = np.diag(covariance), nonnegative & (c == 0)
    correlation = covariance / np.sqrt(np.outer(variances, variances))
    s = ahead = np.zeros(len(c))
    for k in range(8):
        noise = np.sqrt((c + ahead) @ covariance @ (c + ahead))
        gradient = 5 * covariance @ (c + ahead) / noise + prices
        curvature = 5 * np.linalg.norm(correlation, np.inf) / noise  # an upper bound
        s, before = np.maximum(ahead - gradient / variances / curvature, 0) * free, s
        ahead = s + k / (k + 3) * (s - before)
    return c + s


def policy_directions(aim, information, slope, steps, block):
    """The efficient score of the aim, less the feedback."""
    score = np.linalg.solve(information, aim)
    main = score * np.sqrt(steps / (aim @ score))
    off_aim = slope - aim * (score @ slope) / (score @ aim)
    feedback = steps / block * np.linalg.solve(information, off_aim)
    allowed, spread = 0.15 * deviation(main, information), deviation(feedback, information)
    return main - (feedback if spread <= allowed else feedback * allowed / spread)


def deviation(direction, information):
    """The standard deviation of Σ z (y − λ) over the past steps, for Poisson counts."""
    return np.sqrt(direction @ information @ direction)
