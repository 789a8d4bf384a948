"""The model's options, completed by the file that they name."""

import gglm
from gglm_connectors.options.groups import ModelOptions
from gglm_connectors.streams.estimator_factory import EstimatorFactory

Edges = list[tuple[str, str]] | None


def load_edges(model: ModelOptions) -> Edges:
    """The edges of --neighbours, for any number of factories. A pipe can be read only once."""
    if not model.neighbours:
        return None
    # A daemon without an edge list has no other use for the table readers.
    from gglm_connectors.tables.edges import read_edges

    return read_edges(model.neighbours)


def mentioned_in(model: ModelOptions, edges: Edges) -> set[str]:
    """The locations that the model names. A bad option is refused here, before a long read."""
    mentioned = {name for edge in edges or () for name in edge}
    if model.family == "poisson":  # the others' states may yet come from the file
        EstimatorFactory(model, edges)
        contrasts = gglm.Options(contrasts=model.contrasts).contrasts
        mentioned.update(term.target for _, terms in contrasts for term in terms)
    return mentioned


def load_factory(model: ModelOptions) -> EstimatorFactory:
    """Read the edges of --neighbours, if there are any, and check the model."""
    return EstimatorFactory(model, load_edges(model))
