"""Forward selection, by fitting every candidate afresh."""

import numpy as np


def forward_selection(x, y, least_gain, always, signed):
    """Which columns of x (n, p) are chosen for one target's y (n,)."""

    def fit(columns):
        beta = np.linalg.lstsq(x[:, columns], y)[0]
        return ((y - x[:, columns] @ beta) ** 2).sum(), beta

    chosen = list(range(always))
    while True:
        before, gains = fit(chosen)[0], {}
        for j in range(x.shape[1]):
            squares, beta = fit([*chosen, j])
            if before - squares > least_gain and (signed or beta[-1] > 0):
                gains[j] = before - squares
        if not gains:
            return np.isin(np.arange(x.shape[1]), chosen)
        chosen.append(max(gains, key=gains.get))
