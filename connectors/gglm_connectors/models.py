"""Estimators from settings, within the memory allowed."""

from collections.abc import Sequence
from dataclasses import asdict

import gglm
from gglm_connectors import settings
from gglm_connectors.errors import Mistake
from gglm_connectors.units import show_size


class TooLarge(Mistake):
    """Nothing was allocated."""


def check(model: settings.Model) -> None:
    """Fail on a bad option now, not when the first row arrives."""
    gglm.Options(**model.keywords())


def bytes_taken(estimator: gglm.Estimator) -> int:
    return estimator.bytes_needed(estimator.locations, **asdict(estimator.options))


def create(
    locations: Sequence[str], model: settings.Model, limits: settings.Input, spent: int = 0
) -> gglm.Estimator:
    """`spent` is the memory that other models under the same limit already take."""
    if len(locations) > limits.max_locations:
        raise TooLarge(
            f"{len(locations):,} locations are more than --max-locations, {limits.max_locations:,}"
        )
    options = model.keywords()
    needed = gglm.Estimator.bytes_needed(locations, **options)
    if spent + needed > limits.max_memory:
        raise TooLarge(
            f"a model of {len(locations):,} locations with --memory {model.memory} needs "
            f"{show_size(needed)}, and --max-memory leaves {show_size(limits.max_memory - spent)}. "
            "Use fewer locations or lags, or raise the limit"
        )
    return gglm.Estimator(locations, **options)
