"""Single figures of a total, each with its error: from grids laid for it, or from simulation."""

import functools
from collections.abc import Callable

import numpy as np

from phjax.risk.layer import Layer
from phjax.risk.sources import is_posterior
from phjax.risk.totals.jumps import common_step
from phjax.risk.totals.lattice import NOISE
from phjax.risk.totals.sampling import check_work
from phjax.risk.totals.simulation import Simulator
from phjax.risk.totals.total import Curve, Grid, Refinement, Total

Draws = tuple[int, ...]  # a figure is that of the mixture of these draws
Figure = tuple[float, float]  # a value and its error
_OF_A_LAW = Refinement(first=1 << 10, growth=4, most=1 << 22, tolerance=1e-4)
_OF_DRAWS = _OF_A_LAW._replace(tolerance=1e-3)
_MANY_CLAIMS = 1e4  # past this, a grid from 0 would be too coarse for one claim
_WIDEST_GRID = 1e250  # a quantile beyond it counts as infinite
_MOST_REGRIDS = 300  # in the search for a grid that holds a quantile
_Z = 1.96  # a simulation's bounds are 95%


class _Moments:
    """The figures that are exact, whatever the method."""

    def __init__(self, total: Total) -> None:
        self.total = total
        self._moments = functools.cache(lambda: np.array(total.moments(exact=True)))

    def mean(self, draws: Draws) -> float:
        return self._moments()[0, draws].mean()

    def variance(self, draws: Draws) -> float:
        means, variances = self._moments()[:, draws]
        return np.inf if np.isinf(variances).any() else variances.mean() + means.var()


class Simulated(_Moments):
    """Figures from about `samples` periods in all, with 95% bounds."""

    def __init__(self, total: Total, samples: int, seed: int) -> None:
        super().__init__(total)
        self._periods = -(-samples // total.draws.size)
        self._seed = seed
        self._sorted = functools.cache(lambda draws: np.sort(self._totals[draws, :], None))

    @functools.cached_property
    def _totals(self) -> np.ndarray:
        """A row of totals for each draw. Every claim is drawn, or the bounds would not hold."""
        check_work(self._periods * np.max(self.total.counts.mean))
        rng = np.random.default_rng(self._seed)
        simulator = Simulator(self.total.severity, [Layer()], one_by_one=np.inf)
        draws, numbers = simulator.numbers(self.total.counts, self._periods, rng)
        # The largest claims are stratified, which can only lower the error that the bounds allow.
        rarities = (rng.permutation(draws.size) + rng.random(draws.size)) / draws.size
        return simulator.totals(draws, numbers, rarities, rng).reshape(-1, self._periods)

    def sf(self, draws: Draws, x: float) -> Figure:
        totals = self._sorted(draws)
        share = float(np.mean(totals > x * (1 + 1e-10)))  # a drawn atom is off by 1e-11
        return share, max(_Z * np.sqrt(share * (1 - share) / totals.size), 3 / totals.size)

    def quantile(self, draws: Draws, level: float) -> Figure:
        totals = self._sorted(draws)
        reach = _Z * np.sqrt(level * (1 - level) / totals.size)
        levels = np.clip([level, level - reach, level + reach], 0, 1)
        value, low, high = np.quantile(totals, levels, method="inverted_cdf")
        return value, max(value - low, high - value) if level + reach < 1 else np.inf

    def tail_mean(self, draws: Draws, level: float) -> Figure:
        if np.isinf(self.mean(draws)):
            return np.inf, 0.0
        var = self.quantile(draws, level)[0]
        excess = np.maximum(self._sorted(draws) - var, 0) / (1 - level)
        return var + excess.mean(), _Z * excess.std() / np.sqrt(excess.size)


class OnGrids(_Moments):
    """Figures from grids that just hold them. An error is the change at the last refinement."""

    def __init__(self, total: Total) -> None:
        super().__init__(total)
        self._refinement = _OF_DRAWS if is_posterior(total.severity.source) else _OF_A_LAW
        atoms = np.unique(np.concatenate([one.amounts for one in total.jumps]))
        self._has_atoms = atoms.size > 0
        self._is_exact = total.method == "exact"
        # Jumps lie at the multiples of these.
        self._jump_steps = common_step(atoms), total.severity.layer.limit
        self._floors = functools.cache(total.floor)

    def _has_jumps(self, draws: Draws) -> bool:
        return any(self.total.jumps[draw].mass > 1e-3 * NOISE for draw in draws)

    def _floor(self, draws: Draws) -> tuple[float, float]:
        """Where the grid may start, and its least width. Both are 0 unless claims are very many."""
        if not self._is_exact or self.total.mean_count < _MANY_CLAIMS:
            return 0.0, 0.0
        floor, margin = min(map(self._floors, draws))
        return floor, 2 * margin * (floor > 0)

    def _curve(self, draws: Draws, floor: float, top: float, cells: int) -> Curve:
        """The curve from `floor` or a little less to `top` or a little more."""
        from scipy.fft import next_fast_len

        step = (top - floor) / (cells - 4)
        if unit := next((x for x in self._jump_steps if step < x < np.inf), None):
            step = unit / np.floor(unit / step)  # then the jumps stay on the grid
        # The grid adds variance of its own, and so reaches lower than the true total.
        blur = 12 * min(self.total.mean_count * step**2 / 4, top * step) ** 0.5 + 70 * step
        shift = int(max(floor - blur, 0) / step)
        size = next_fast_len(cells + int(floor / step) - shift + bool(floor), True) or cells
        return self.total.curve(np.array(draws), Grid(step, size, shift=shift))

    def _refined(
        self,
        draws: Draws,
        floor: float,
        top: float,
        read: Callable[[Curve], Figure],
        noise: float = 0.0,
    ) -> Figure:
        """What `read` gives on ever finer grids. Its error is one that a change would not show."""
        value, error, _ = self._refinement.run(
            lambda cells: read(self._curve(draws, floor, top, cells)), noise
        )
        return value, error + noise

    def sf(self, draws: Draws, x: float) -> Figure:
        if x == 0:
            return min(self.total.above_zero[list(draws)].mean(), 1.0), 0.0
        if self._is_exact and self._has_jumps(draws):
            return self._sf_with_jumps(draws, x)
        floor, width = self._floor(draws)
        # An approximation's jump is spread over a cell or two.
        spread = np.array([-2, 2]) * (self._has_atoms and not self._is_exact)

        def read(curve: Curve) -> Figure:
            left, right = np.interp(x + spread * curve.step, *curve.points())
            return float(right), float(left - right)

        return self._refined(draws, floor, max(x, floor + width), read, NOISE)

    def _sf_with_jumps(self, draws: Draws, x: float) -> Figure:
        """The periods made of atoms alone are counted apart, and the rest is read from the grid."""
        parts = [self.total.jumps[draw] for draw in draws]
        counted, counting_error = np.mean([part.above(x) for part in parts], 0)
        if max(part.smooth for part in parts) < 1e-15:
            return float(np.clip(counted, 0, 1)), counting_error + NOISE

        def read(curve: Curve) -> Figure:
            amounts, tail = curve.points()
            step = curve.step
            smeared = [
                np.append(one.mass, one.tail(one.amounts / step, tail.size - 1)) for one in parts
            ]
            # What is left has no jumps, but it may have a corner within a cell of x.
            smooth = tail - np.mean(smeared, 0)
            left, at, right = np.interp(x + step * np.arange(-1, 2), amounts, smooth)
            return float(np.clip(counted + at, 0, 1)), abs(left - 2 * at + right)

        value, error = self._refined(draws, 0.0, x, read, NOISE)
        return value, error + counting_error

    def _span(self, draws: Draws, level: float) -> tuple[float, float]:
        """The ends of a grid that just holds the quantile. If that is 0 or inf, so is the top."""
        if self.sf(draws, 0.0)[0] <= 1 - level:
            return 0.0, 0.0
        floor, least = self._floor(draws)
        width = least or 4 * self.total.severity.typical * max(self.total.mean_count, 1.0)
        for _ in range(_MOST_REGRIDS):
            if width > _WIDEST_GRID:
                return floor, np.inf
            curve = self._curve(draws, floor, floor + width, _OF_A_LAW.first * (16 if floor else 1))
            above_floor = curve.quantile(level) - floor
            if above_floor < 0.9 * width and (above_floor > 0.4 * width or width == least):
                break
            is_short = curve.tail[-1] > 1 - level
            width = 16 * width if is_short else max(1.3 * above_floor, width / 100, least)
        return floor, floor + width

    def quantile(self, draws: Draws, level: float) -> Figure:
        floor, top = self._span(draws, level)
        if top in (0, np.inf):
            return top, 0.0
        has_jumps = self._has_jumps(draws)
        value, error = self._refined(
            draws, floor, top, lambda curve: (curve.quantile(level), has_jumps * curve.step)
        )
        if not has_jumps:
            return value, error
        # A quantile within its error of a jump is moved onto it.
        jumps = (unit * round(value / unit) for unit in self._jump_steps if 0 < unit < np.inf)
        return next((jump for jump in jumps if abs(jump - value) <= error), value), 2 * error

    def tail_mean(self, draws: Draws, level: float) -> Figure:
        mean = self.mean(draws)
        floor, top = self._span(draws, level) if np.isfinite(mean) else (0.0, np.inf)
        if top in (0, np.inf):
            return mean / (1 - level), 0.0

        def read(curve: Curve) -> Figure:
            var = curve.quantile(level)
            capped = curve.edges[0] + curve.moment(1, 0.0, var)
            return float(var + (mean - capped) / (1 - level)), 0.0

        return self._refined(draws, floor, top, read)
