"""Which seasons a sample has: periods from its spectrum, and knots from their fit."""

from collections.abc import Sequence
from itertools import pairwise

import numpy as np
from scipy import fft, sparse

from gglm_connectors.jobs.auto import candidates
from gglm_connectors.jobs.auto.candidates import A_DAY, A_WEEK, A_YEAR
from gglm_connectors.jobs.auto.sample import MOST_CELLS, Floats, Sample
from gglm_connectors.options.parsers import Season
from gglm_connectors.options.units import Span
from gglm_connectors.steps.time_grid import TimeGrid

_HARMONICS = 8  # of a period that are looked at; a narrow daily peak shows in them all
_NEIGHBOURS = np.r_[-24:-2, 3:25]  # frequencies that show the noise; nearer ones share the peak
# A peak is so many times the noise at one location, or the second figure on average over many.
# A period that is searched for, and is not the calendar's, must stand out twice as far.
_PEAK, _COMMON_PEAK = 20, 4
_FEWEST_CYCLES, _FEWEST_SEARCHED = 1.9, 4
_PADDING = 4  # the spectrum is read this much finer than it resolves, so that no peak is missed
_ROWS_A_KNOT = 8  # at least


class _Spectrum:
    """Its noise is judged from neighbouring frequencies, so feedback and drift make no peak."""

    def __init__(self, clock: Floats, counts: Floats) -> None:
        place = np.rint(clock - clock.min()).astype(np.int64)
        kept = place < 2 * MOST_CELLS // counts.shape[1]
        self.length = int(place[kept].max()) + 1
        series = np.zeros((self.length, counts.shape[1]), np.float32)
        roots = np.sqrt(counts[kept])
        # Pooled runs that share a clock add up.
        np.add.at(series, place[kept], np.nan_to_num(roots - _means(roots)))
        series *= np.hanning(self.length + 2)[1:-1, None].astype(np.float32)
        self._size = fft.next_fast_len(_PADDING * self.length, real=True)
        self._power = abs(fft.rfft(series, self._size, axis=0)) ** 2

    def height(self, frequencies: Floats) -> Floats:
        """How far each frequency, in cycles a step, stands out. Above 1 it is a peak."""
        last = len(self._power) - 1
        at = np.rint(frequencies * self._size).astype(int).clip(0, last)
        around = at[:, None] + _PADDING * _NEIGHBOURS
        # The noise falls with the frequency, so it is taken from as far above as there is below.
        reach = np.maximum(at - _PADDING, 8 * _PADDING)[:, None]
        inside = (around >= _PADDING) & (around <= np.minimum(last, at[:, None] + reach))
        heights = np.zeros(len(at))
        for index in inside.any(axis=1).nonzero()[0]:
            noise = np.median(self._power[around[index, inside[index]]], axis=0) / np.log(2)
            ratios = self._power[at[index], noise > 0] / noise[noise > 0]
            if len(ratios):
                common = _COMMON_PEAK + (_PEAK - _COMMON_PEAK) / len(ratios)
                heights[index] = max(ratios.max() / _PEAK, ratios.mean() / common)
        return heights

    def has(self, period: float, apart_from: int = 0) -> bool:
        """`apart_from` leaves out the harmonics of a period that is so many times shorter."""
        if period < 2 or self.length < _FEWEST_CYCLES * period:
            return False
        harmonics = np.arange(1, min(_HARMONICS, period // 2) + 1)
        harmonics = harmonics[harmonics % apart_from > 0] if apart_from else harmonics
        return bool(self.height(harmonics / period).max() > 1)

    def searched_period(self) -> int | None:
        """The whole number of steps that fits the strongest peak."""
        scaled = (self._power / np.maximum(np.median(self._power, axis=0), 1e-30)).sum(axis=1)
        # The highest point of each short stretch, since the noise differs over the spectrum.
        edges = np.geomspace(_FEWEST_SEARCHED * _PADDING, len(scaled), 60).astype(int)
        tops = [a + scaled[a:b].argmax() for a, b in pairwise(edges) if b > a]
        peaks = np.array([top for top in tops if top < len(scaled)], int)
        peaks = peaks[self.height(peaks / self._size) > 2]
        if not len(peaks):
            return None
        period = self._size / peaks[scaled[peaks].argmax()]
        # That peak may be a harmonic. The period is the longest multiple with a peak of its own.
        multiples = period * np.arange(1, _HARMONICS + 1)
        multiples = multiples[multiples * _FEWEST_SEARCHED <= self.length * 1.05]
        own = multiples[self.height(1 / multiples) > 2]
        return round(own.max()) if len(own) else None


def seasons(sample: Sample, counts: Floats) -> tuple[Season, ...]:
    """`counts` are some of the sample's locations."""
    grid, clock = sample.grid, sample.clock
    spectrum, periods = _Spectrum(clock, counts), list[Span]()
    if grid.unit != "step":
        day, week, year = (grid.steps_in(span, "--season") for span in (A_DAY, A_WEEK, A_YEAR))
        periods += [A_DAY] * spectrum.has(day)
        periods += [A_WEEK] * spectrum.has(week, apart_from=7)
        periods = periods or [A_YEAR] * spectrum.has(year)
    if not periods and (near := spectrum.searched_period()):
        if (period := _best_period(near, spectrum.length, clock, counts)) is None:
            return ()
        is_time = grid.unit == "microsecond"
        periods = [Span(period * grid.stride, grid.unit) if is_time else Span(period, "step")]
    found: list[Season] = []
    for span in periods:
        found.append(Season(span, _knots(span, found, grid, clock, counts)))
    return tuple(found)


def profile(seasons: Sequence[Season], grid: TimeGrid, clock: Floats, counts: Floats) -> Floats:
    """Each location's usual count at each row's place in the seasons, by least squares."""
    means = _means(counts)
    if not seasons:
        return np.broadcast_to(means, counts.shape)
    # A user's season may have no knots. Any fair number serves here.
    hats = sparse.hstack(
        [_hats(clock, grid.steps_in(span, "--season"), knots or 24) for span, knots in seasons]
    ).tocsr()
    gram = (hats.T @ hats).toarray()
    gram += 1e-6 * np.eye(len(gram))  # two seasons share a constant, and a knot may have no row
    return np.asarray(means + hats @ np.linalg.solve(gram, hats.T @ np.nan_to_num(counts - means)))


def _hats(clock: Floats, period: float, knots: int) -> sparse.csr_array:
    knots = min(knots, max(int(period), 1))
    place = clock % period * (knots / period)
    left = place.astype(int)
    rows, columns = np.arange(len(clock)), np.r_[left, left + 1] % knots
    values = np.r_[1 - (place - left), place - left]
    return sparse.csr_array((values, (np.r_[rows, rows], columns)), (len(clock), knots))


def _means(counts: Floats) -> Floats:
    return np.asarray(np.nansum(counts, axis=0) / np.maximum((~np.isnan(counts)).sum(axis=0), 1))


def _misfit(seasons: Sequence[Season], grid: TimeGrid, clock: Floats, counts: Floats) -> Floats:
    """Each location's sum of squares, on the scale of roots, where the noise is about even."""
    roots = np.sqrt(counts + 3 / 8)
    return np.asarray(np.nansum((roots - profile(seasons, grid, clock, roots)) ** 2, axis=0))


def _best_period(near: int, length: int, clock: Floats, counts: Floats) -> int | None:
    """The spectrum places a long period only roughly, and a small error adds up over the cycles."""
    slack = max(round(near**2 / length / _PADDING), 1)
    low, high = max(near - slack, 2), min(near + slack, candidates.MOST_PERIOD)

    def misfit(period: int) -> float:
        found = _misfit([Season(Span(period, "step"), 24)], TimeGrid(), clock, counts)
        return float(np.log(found + 1e-9).sum())

    while high - low > 4:  # a ternary search
        third = (high - low) // 3
        if misfit(low + third) < misfit(high - third):
            high -= third
        else:
            low += third
    return min(range(low, high + 1), key=misfit, default=None)


def _knots(span: Span, shorter: list[Season], grid: TimeGrid, clock: Floats, counts: Floats) -> int:
    """The fewest that fit about as well as the most."""
    period = grid.steps_in(span, "--season")
    listed = candidates.WEEK_KNOTS if shorter else candidates.KNOTS
    options = sorted({min(knots, int(period)) for knots in listed})
    options = [k for k in options if k * _ROWS_A_KNOT <= len(clock)] or options[:1]
    misfits = [_misfit([*shorter, Season(span, k)], grid, clock, counts) for k in options]
    noise = misfits[-1] / max(len(clock) - options[-1], 1) + 1e-12
    for index, knots in enumerate(options):
        finer = zip(options[index + 1 :], misfits[index + 1 :], strict=True)
        gains = (
            (more - knots, ((misfits[index] - misfit) / noise).max()) for more, misfit in finer
        )
        # By chance each further knot gains about one unit of noise, with a variance of two.
        if all(gain < extra + 5 * (2 * extra) ** 0.5 for extra, gain in gains):
            break
    return knots
