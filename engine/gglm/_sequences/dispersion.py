"""The dispersion that a policy's radius assumes."""

from typing import NamedTuple

import numpy as np

from gglm._arrays import Floats, ratio
from gglm._kernels.base.records import PolicySums
from gglm._options import Options

# After n bursts, `auto` multiplies its estimate by 1 + 3/√n + 20/n. The second term is for the
# estimate's sampling error. The third is for young streams, whose next burst may be far larger than
# any so far. The coverage benchmark checks both.
_SAMPLING_MARGIN, _EARLY_MARGIN = 3, 20


class Scatter(NamedTuple):
    """How each target's counts have scattered so far. Both fields are (G,)."""

    pearson_ratio: Floats
    events: Floats

    def assumed(self, sums: PolicySums, options: Options) -> Floats:
        """For each policy, (G, m): the declared dispersion, or with `auto` an estimate."""
        if options.dispersion == "auto":
            return self._estimated(sums)
        return np.full(sums.moments.shape, options.dispersion)

    def cautious(self, sums: PolicySums, options: Options) -> Floats:
        """The larger of the two. A dispersion declared too low must not fail a check, nor help
        a link past one.
        """
        declared = 1.0 if options.dispersion == "auto" else options.dispersion
        return np.maximum(self._estimated(sums), declared)

    def _estimated(self, sums: PolicySums) -> Floats:
        pooled = np.maximum(self.pearson_ratio, 1)[:, None]
        bursts = self.events[:, None] / pooled + 1  # events come about `pooled` at a time
        margin = 1 + _SAMPLING_MARGIN / np.sqrt(bursts) + _EARLY_MARGIN / bursts
        own = ratio(sums.moments["z2_residual2"], sums.moments["yz2"])
        return np.maximum(pooled, own) * margin
