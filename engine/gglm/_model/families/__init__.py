"""The families of counts. All that differs between them is behind `protocol.Family`."""

from gglm._model.families.categorical import Categorical
from gglm._model.families.poisson import Poisson
from gglm._model.families.protocol import Family


def family_of(states: tuple[str, ...]) -> Family:
    """The family for `Options.states`. The bernoulli family is the categorical one with two."""
    return Categorical(states) if states else Poisson()
