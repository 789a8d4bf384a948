"""The model's options, completed by the file that they name."""

from gglm_connectors.options.groups import ModelOptions
from gglm_connectors.streams.estimator_factory import EstimatorFactory


def load_factory(model: ModelOptions) -> EstimatorFactory:
    """Read the edge list of --neighbours, if there is one, and check the model."""
    if not model.neighbours:
        return EstimatorFactory(model, edges=None)
    # A daemon without an edge list has no other use for the table readers.
    from gglm_connectors.tables.edges import read_edges

    return EstimatorFactory(model, read_edges(model.neighbours))
