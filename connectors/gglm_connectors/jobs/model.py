"""The model's options, completed by the file that they name."""

from gglm_connectors.options.groups import Model
from gglm_connectors.streams.estimator_factory import Recipe


def load_factory(model: Model) -> Recipe:
    """Read the edge list of --neighbours, if there is one, and check the model."""
    if not model.neighbours:
        return Recipe(model, edges=None)
    # A daemon without an edge list has no other use for the table readers.
    from gglm_connectors.tables.edges import read_edges

    return Recipe(model, read_edges(model.neighbours))
