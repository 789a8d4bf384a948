import numpy as np
import pytest

import gglm


def test_a_seed_fixes_the_stream_however_it_is_cut():
    whole, cut, other = (gglm.Simulator.random(locations=3, memory=2, seed=s) for s in (4, 4, 5))
    counts = whole.draw(50)
    assert np.array_equal(counts, np.r_[cut.draw(7), cut.draw(0), cut.draw(43)])
    assert not np.array_equal(counts, other.draw(50))


@pytest.mark.parametrize("dispersion", [1, 5])
def test_counts_have_the_stated_mean_and_variance(dispersion):
    counts = gglm.Simulator([[2, 0, 0, 0, 0], [1, 0, 0, 0.5, 0]], dispersion=dispersion).draw(
        40_000
    )
    rate = 1 + 0.5 * counts[:-2, 0]
    assert np.polyfit(counts[:-2, 0], counts[2:, 1], 1) == pytest.approx([0.5, 1], abs=0.07)
    assert ((counts[2:, 1] - rate) ** 2 / rate).mean() == pytest.approx(dispersion, rel=0.07)


def test_a_runaway_process_is_an_error():
    with pytest.raises(ValueError, match="ran away"):
        gglm.Simulator([[5, 2]]).draw(100)
