"""How far above the truth do upper bounds lie on short overdispersed series, and why?

python -m benchmarks.short [SEEDS]

L = 5, d = 1, branching ratios of 0.5, and default options. The second table takes one cause of
width away at a time. Some of its rows are therefore not valid bounds.
"""

import math
import sys
from contextlib import nullcontext
from dataclasses import replace
from unittest.mock import patch

import numpy as np

import gglm
from benchmarks.widths import standard_errors
from gglm._convex import polytope
from gglm._kernels import betting
from gglm._model.scheme import EDITION
from gglm._sequences import dispersion, efficient
from gglm._sequences.tuning import TUNINGS

LENGTHS = 300, 1000
WARM_UP = 31  # usable steps in the first two blocks, whose z are 0


def reach(baseline, phi, seeds, lengths=LENGTHS, unscored=0, **options):
    """For each length, the median over influences and seeds of (upper − truth) / standard error.

    `unscored` steps come first, and count neither for the length nor for the standard error.
    """
    found = []
    for seed in seeds:
        simulator = gglm.Simulator.random(
            locations=5, memory=1, baseline=baseline, dispersion=phi, seed=seed
        )
        truth, counts = simulator.truth, simulator.draw(unscored + lengths[-1] + 1)
        estimator, start = gglm.Estimator(list("abcde"), memory=1, **options), 0
        for end in unscored + np.array(lengths) + 1:
            estimator.update(counts[start:end])
            upper, start = estimator.solve().parameters.upper.reshape(truth.shape), end
            errors = math.sqrt(phi) * standard_errors(truth, counts[unscored:end])
            found.append(((upper - truth) / errors)[:, 1:])
    return np.median(np.reshape(found, (len(seeds), len(lengths), -1)), axis=(0, 2))


def tuned(**values):
    return patch.dict(TUNINGS, {EDITION: TUNINGS[EDITION]._replace(**values)})


def with_radii(radii):
    """`radii(sums, phi, level)` takes the place of the mixture's."""
    honest = efficient.EfficientPolicies.halfspaces

    def halfspaces(self, layout, pilot):
        phi = pilot.scatter.assumed(self.sums, layout.options)
        level = math.log(layout.policy_count / layout.options.epsilon)
        return replace(honest(self, layout, pilot), radii=radii(self.sums, phi, level))

    return patch.object(efficient.EfficientPolicies, "halfspaces", halfspaces)


def best_bet(sums, phi, level):
    alone = np.array([level, np.inf])
    bets = np.geomspace(0.01, 1, 40)
    return np.min([betting.radii(sums, phi, np.full(2, bet), alone) for bet in bets], axis=0)


def best_normal_bet(sums, phi, level):
    return np.sqrt(2 * level * phi * sums.moments["yz2"])


def causes(phi):
    """Each row's patch, and its arguments of `reach`."""
    first = TUNINGS[1]._asdict()

    def known(_, sums, *rest):
        return np.full(sums.moments.shape, float(phi))

    return {
        "as it is": (nullcontext(), {}),
        "no warm-up": (nullcontext(), {"unscored": WARM_UP}),
        "no margin": (patch.multiple(dispersion, _SAMPLING_MARGIN=0, _EARLY_MARGIN=0), {}),
        "φ_loc alone": (patch.object(dispersion, "ratio", lambda top, _: 0 * top), {}),
        "the true φ, with no margin": (patch.object(dispersion.Scatter, "assumed", known), {}),
        "no mixture: the best bet in hindsight": (with_radii(best_bet), {}),
        "that bet, and a penalty without skew": (with_radii(best_normal_bet), {}),
        "no clip": (patch.object(efficient, "_CLIP", 1e9), {}),
        "a linear program for every bound": (patch.object(polytope, "_MAX_EXCESS", 0), {}),
        **{f"edition 1's `{name}`": (tuned(**{name: first[name]}), {}) for name in first},
        "edition 1": (tuned(**first), {}),
    }


def cell(values):
    return ", ".join(f"{value:.2f}" for value in values)


def main(seeds="40"):
    seeds, phis = range(int(seeds)), (2, 3, 4, 5)
    print("Standard errors above the truth after 300 and 1,000 steps.\n")
    print("| baseline |", " | ".join(f"dispersion {phi}" for phi in phis), "|")
    print("|---" * 5 + "|")
    for baseline in (1, 2, 5, 20):
        row = (cell(reach(baseline, phi, seeds)) for phi in phis)
        print(f"| {baseline} |", " | ".join(row), "|", flush=True)
    print("\n| with dispersion 4 | baseline 5 | baseline 1 |\n|---|---|---|")
    for name, (patched, arguments) in causes(4).items():
        with patched:
            row = [cell(reach(baseline, 4, seeds, **arguments)) for baseline in (5, 1)]
        print(f"| {name} |", " | ".join(row), "|", flush=True)


if __name__ == "__main__":
    main(*sys.argv[1:])
