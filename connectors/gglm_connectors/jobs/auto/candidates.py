"""The models that --auto can pick, and each one's share of ε.

The shares of an option's values sum to at most 1, and a model's share is their product. So by the
union bound, all models' intervals hold at once, and it does not matter how one is picked. Nothing
here may depend on the data.
"""

import math
from collections.abc import Collection

from gglm_connectors.options.groups import ModelOptions
from gglm_connectors.options.parsers import Season
from gglm_connectors.options.units import DAY, SECOND, Span

Lags = tuple[tuple[int, int], ...]

REACH = 32  # the longest lag
MOST_PERIOD = 10_000  # in steps, of a season that is not the calendar's
# Each is about twice the one before. One more bin is on the list: the unit of the file's times.
BINS = (
    *(n * scale for scale in (100, 1000, 10_000, 100_000) for n in (1, 2, 5)),
    *(n * scale for scale in (SECOND, 60 * SECOND) for n in (1, 2, 5, 10, 15, 30)),
    *(n * 3600 * SECOND for n in (1, 3, 6, 12)),
    *(n * DAY for n in (1, 2, 7)),
)
STEP_BINS = tuple(n * 10**power for power in range(10) for n in (1, 2, 5))  # of numbered steps
A_DAY, A_WEEK, A_YEAR = Span(DAY, "microsecond"), Span(7 * DAY, "microsecond"), Span(12, "month")
KNOTS = 7, 12, 24, 48, 96, 144  # or one at every step, where a period has fewer
WEEK_KNOTS = 7, 14, 42  # of a week that is added to a day


def each_lag(reach: int) -> Lags:
    return tuple((lag, lag) for lag in range(1, reach + 1))


def doubling(reach: int) -> Lags:
    """1, 2, 3-4, 5-8 and so on, up to the first power of two that is at least `reach`."""
    ends = [2**power for power in range((reach - 1).bit_length() + 1)]
    return tuple((end // 2 + 1, end) for end in ends)


_USUAL_LAGS = {
    *map(each_lag, (2, 3, 4, 5, 8, 12, 16, 24, REACH)),
    *map(doubling, (4, 8, 16, REACH)),
    *(((1, reach),) for reach in (2, 3, 5, 10, 20, REACH)),
}
EACH_LAG_REACHES = sorted({1, *(len(lags) for lags in _USUAL_LAGS if lags == each_lag(len(lags)))})


def lag_share(lags: Lags) -> float:
    """Any ranges are on the list if the first begins at lag 1, but few and usual ones get more."""
    assert lags[0][0] == 1
    assert lags[-1][1] <= REACH
    count = len(lags)
    share: float = 0.1 / 2**count / math.comb(REACH - 1 + count, 2 * count - 1)
    if count > 1 and all(first == last for first, last in lags):
        share += 0.1 / 2 ** (count - 1) / math.comb(REACH - 1, count - 1)
    if lags in _USUAL_LAGS:
        share += 0.3 / len(_USUAL_LAGS)
    return share + 0.5 * (lags == each_lag(1))


def season_share(seasons: tuple[Season, ...]) -> float:
    periods = tuple(season.period for season in seasons)
    if not periods:
        return 0.5
    if periods == (A_DAY, A_WEEK):
        return 0.1 / len(KNOTS) / len(WEEK_KNOTS)
    (period,) = periods
    return 0.1 / len(KNOTS) / (1 if period in (A_DAY, A_WEEK, A_YEAR) else MOST_PERIOD)


def count(model: ModelOptions, chosen: Collection[str]) -> float:
    """One over the model's share, rounded up. `chosen` are the options that were free."""
    shares = {
        "bin": lambda: 1 / (len(BINS) + 1),
        "lags": lambda: lag_share(model.lags or each_lag(model.memory)),
        "season": lambda: season_share(model.season or ()),
        "signed": lambda: 0.25 if model.signed else 0.75,
        "drift": lambda: 0.25 if model.drift else 0.75,  # its span follows from the lags
    }
    exact = model.candidates / math.prod(shares[name]() for name in chosen)
    unit = 10 ** max(math.floor(math.log10(exact)) - 1, 0)
    return float(math.ceil(exact / unit) * unit)  # two digits


def drift_span(memory: int) -> Span:
    """The engine's default, at which its check of the baseline asks for no shorter one."""
    return Span(max(min(max(32, 16 * memory), 1024), min(2 * memory, 100_000)), "step")
