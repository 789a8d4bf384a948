"""Scaling and eigenvectors of one matrix."""

import numpy as np


def standardised(gram, ridge):
    """The matrix with a diagonal of 1 + ridge, and the scales. An empty row keeps a scale of 1."""
    scale = np.sqrt(np.where(np.diag(gram) > 0, np.diag(gram), 1))
    found = gram / np.outer(scale, scale)
    np.fill_diagonal(found, 1 + ridge)
    return found, scale


def leading_vectors(matrix):
    """The Perron vector, with a largest entry of 1."""
    values, vectors = np.linalg.eig(matrix)
    vector = abs(vectors[:, values.real.argmax()])
    return vector / vector.max()
