"""The policies behind each value of the option `method`."""

from gglm._sequences.efficient import EfficientPolicies
from gglm._sequences.paper import PaperPolicies
from gglm._sequences.policies import Policies

METHODS: dict[str, type[Policies]] = {
    "efficient": EfficientPolicies,
    "advanced": PaperPolicies,
    "basic": PaperPolicies,
}
