"""The price of a treaty layer, or of a tower of them."""

import functools
import math
import warnings
from collections.abc import Iterator, Sequence
from typing import NamedTuple, overload

import numpy as np
from jax import Array

from phjax._checks import checked_seed, checked_size
from phjax._errors import InputError
from phjax._text import chance, number
from phjax.data.experience import Experience
from phjax.distributions.core import checks
from phjax.distributions.core.base import Distribution
from phjax.distributions.core.batching import batch_shape
from phjax.distributions.core.checks import Numbers
from phjax.numerics.logspace import TINY
from phjax.numerics.tracing import Values, namespace
from phjax.present.document import Table
from phjax.present.summary import lines_as_html, lines_as_text
from phjax.present.wording import as_precise, cells
from phjax.risk.frequency.counts import Counts
from phjax.risk.frequency.rates import Frequency, FrequencyLike, counts_for, of_all_risks
from phjax.risk.layer import Layer, check_known, checked_layers, overlap
from phjax.risk.measures import checked_level
from phjax.risk.results import Estimate, summarise
from phjax.risk.sources import Source, as_law, contents, is_posterior
from phjax.risk.totals import nested
from phjax.risk.totals.aggregation import DRAWS
from phjax.risk.totals.severity import Severity
from phjax.risk.totals.simulation import Laws, Simulator
from phjax.risk.totals.tabulating import survival_of, tail_means_of
from phjax.risk.totals.tail_means import tail_means
from phjax.risk.totals.total import Curve, Total
from phjax.risk.treaty.loadings import CAPITAL_LEVEL, Loadings
from phjax.runtime.threads import progress


class Basis(NamedTuple):
    """What is priced: the claims' sizes and numbers, under about so many draws."""

    source: Source
    counts: Counts
    draws: int | None
    seed: int

    @property
    def is_traced(self) -> bool:
        return checks.is_traced(contents(self.source).law, self.counts.mean, self.counts.variance)

    def total(self, layer: Layer) -> Total:
        """The year's sum of a layer's payments, before its annual terms."""
        return Total(Severity(self.source, layer, self.draws), self.counts)


def _number(value: Values | float) -> float:
    """A float, or under `jit` and `grad` a traced one."""
    return value if checks.is_traced(value) else float(value)  # pyright: ignore[reportReturnType]


def median_of(draws: Values) -> float:
    """The middle draw, though some be infinite."""
    return float(summarise(np.asarray(draws)[None]).value)


class Priced:
    """The base of `Price` and `Tower`. Risk measures take either as its `ceded` law."""

    def __init__(self, basis: Basis, layers: Sequence[Layer]) -> None:
        self._basis = basis
        self._layers = layers

    @property
    def draws(self) -> Values:
        """The expected loss under each draw of the parameters."""
        raise NotImplementedError

    @property
    def expected_loss(self) -> float:
        """What is paid in a year on average."""
        raise NotImplementedError

    @property
    def probability_of_infinite_mean(self) -> float:
        """The share of the draws under which the expected loss is infinite."""
        return float(np.isinf(self.draws).mean())

    def interval(self, level: float = 0.95) -> tuple[float, float]:
        """(lower, upper) for the expected loss, to hold with probability `level`."""
        if not is_posterior(self._basis.source):
            raise InputError(
                "One law has no interval. Price a posterior, or phjax.analyse's result."
            )
        ends = np.round((1 + float(checked_level(level)) * np.array([-1, 1])) / 2, 14)
        lower, upper = np.quantile(np.asarray(self.draws), ends, method="inverted_cdf")
        return float(lower), float(upper)

    def _check_is_concrete(self) -> None:
        if self._basis.is_traced:
            raise InputError(
                "Under jit or grad, a price has its expected loss and premium, and one layer its "
                "standard deviation. Find the law of a year outside them."
            )

    @functools.cached_property
    def _simulator(self) -> Simulator:
        return Simulator(self._basis.total(Layer()).severity, self._layers)

    def _check_is_a_tower(self) -> None:
        self._check_is_concrete()
        if fault := overlap(self._layers):
            raise InputError(f"{fault}, so they have no year together. Price them apart.")

    @functools.cached_property
    def _simulated(self) -> Laws:
        self._check_is_a_tower()
        return self._simulator.laws(self._basis.counts, self._basis.seed)

    @property
    def _gross_total(self) -> Total:
        return Total(self._simulator.severity, self._basis.counts)

    @property
    def _gross_means(self) -> Values:
        """Each draw's mean of a year's claims in all, with none of the simulation's error."""
        return self._gross_total.moments(False)[0]

    @property
    def gross(self) -> Distribution:
        """The law of a year's claims in all, by simulation."""
        return self._simulated.gross

    @property
    def ceded(self) -> Distribution:
        """The law of what is paid in a year, with the parameters drawn once for the year."""
        return self._simulated.ceded

    @property
    def net(self) -> Distribution:
        """The law of the gross year less the ceded, before any premium, by simulation."""
        return self._simulated.net

    @property
    def _few_draws(self) -> np.ndarray:
        count = self._simulator.severity.count
        return np.unique(np.arange(DRAWS) * count // DRAWS)

    def _summarised(self, rows: np.ndarray, q: Numbers) -> Estimate:
        rows = rows.reshape(-1, *np.asarray(q).shape)
        return summarise(rows[None]) if is_posterior(self._basis.source) else Estimate(rows[0])

    def gross_tail_value_at_risk(self, q: Numbers) -> Estimate:
        """The mean of the worst 1 − `q` of gross years: the median draw's, with its interval.

        The TVaR of `gross` itself is infinite if that of any one draw is.
        """
        self._check_is_concrete()
        levels = np.ravel(checked_level(q, "q"))
        return self._summarised(tail_means(self._gross_total, self._few_draws, levels), q)

    def net_tail_value_at_risk(self, q: Numbers) -> Estimate:
        """The mean of the worst 1 − `q` of net years: the median draw's, with its interval."""
        self._check_is_a_tower()
        levels = np.ravel(checked_level(q, "q"))
        _, counts, _, seed = self._basis
        net, control = self._simulator.tail_means(counts, self._few_draws, levels, seed)
        if not (reach := self._simulator.net_reach):
            return self._summarised(net, q)
        # The control's TVaR is known by FFT, so it takes out most of the simulation's error.
        total = self._gross_total if math.isinf(reach) else self._basis.total(Layer(limit=reach))
        exact = tail_means(total, self._few_draws, levels)
        return self._summarised(np.where(net > 0, exact, 0.0) * net / control.clip(TINY), q)

    @property
    def distribution(self) -> Distribution:
        """The same as `ceded`."""
        return self.ceded

    def quantile(self, q: Numbers) -> Array:
        """The amount that a year's payment stays within with probability `q`."""
        return self.ceded.quantile(checked_level(q, "q"))

    @property
    def probability_of_attaching(self) -> float:
        """The probability that anything is paid in a year."""
        return float(survival_of(self.ceded, 0.0))


class Price(Priced):
    """The price of one layer, from `price`. Amounts are for a year, with no discount.

    Args:
        basis: The claims' sizes and numbers, as `price` assembles them.
        layer: The `Layer` that is priced.
    """

    def __init__(self, basis: Basis, layer: Layer) -> None:
        super().__init__(basis, [layer])
        self.layer = layer
        self._ranges = layer._ranges()
        self._total = basis.total(layer)

    @functools.cached_property
    def _curve(self) -> Curve:
        """Its areas are those of `Layer._ranges`: kept, paid, and then each reinstatement."""
        source, counts, _, _ = self._basis
        if self._basis.is_traced:
            return nested.traced_curve(as_law(source), self.layer, counts._at(0), self._ranges)
        progress(f"Pricing {self.layer.name}")
        return nested.curve_of(self._total, self._ranges)

    @functools.cached_property
    def _uncapped(self) -> tuple[Values, Values]:
        """Each draw's mean and variance of the year's sum, before the annual terms."""
        return self._total.moments(exact=not is_posterior(self._basis.source))

    @functools.cached_property
    def draws(self) -> Values:  # pyright: ignore[reportIncompatibleMethodOverride]
        """The expected loss under each draw of the parameters."""
        if math.isfinite(self.layer.cover):
            return self._curve.areas[:, 1]
        kept = self._curve.areas[:, 0] if self.layer.aggregate_deductible else 0.0
        draws = (self._uncapped[0] - kept).clip(0)
        if not checks.is_traced(draws) and np.isinf(draws).any():
            share = f" in {chance(np.isinf(draws).mean())} of the draws" * (draws.size > 1)
            median = " The figure given is their median." * (draws.size > 1)
            warnings.warn(
                f"The expected loss of {self.layer.name} is infinite{share}: a claim has no finite "
                f"mean.{median} Give the layer a limit.",
                stacklevel=4,
            )
        return draws

    @functools.cached_property
    def _is_unbounded(self) -> bool:
        """Whether there are draws, and nothing bounds what they can make the expected loss."""
        is_open = is_posterior(self._basis.source) and math.isinf(self.layer.cover)
        return is_open and math.isfinite(self._total.severity.tail_index)

    @property
    def expected_loss(self) -> float:
        """What is paid in a year on average: the mean over the draws.

        With no limit on a power tail, that mean would turn on the one heaviest draw, and so on the
        seed. The figure is then their median: see `probability_of_infinite_mean` beside it.
        """
        return median_of(self.draws) if self._is_unbounded else _number(self.draws.mean())

    @property
    def standard_deviation(self) -> float:
        """The standard deviation of a year's payment, with the parameters' uncertainty mixed in."""
        mean = self.draws.mean()
        kept = self.layer.aggregate_deductible
        if math.isfinite(self.layer.cover):
            second = self._curve.moment(2, *self._ranges[1])
        else:
            second = (self._uncapped[1] + self._uncapped[0] ** 2).mean()
            if not checks.is_traced(second) and np.isinf(second):
                return math.inf
            xp = namespace(second)
            mean = xp.where(xp.isinf(second), 0.0, mean)  # or, under jit, inf − inf would be NaN
            second = second - (self._curve.moment(2, 0, kept) + 2 * kept * mean if kept else 0)
        return _number(namespace(second).maximum(second - mean**2, 0.0) ** 0.5)

    @property
    def _later_premiums(self) -> Values:
        """Each draw's expected reinstatement premiums, as a share of the first premium."""
        if not (rates := self.layer.reinstatements):
            return np.zeros(1)
        return self._curve.areas[:, 2:] @ np.array(rates) / self.layer.limit

    @property
    def premium(self) -> float:
        """The initial premium that, with reinstatement premiums, covers the expected loss."""
        return _number(self.expected_loss / (1 + self._later_premiums.mean()))

    def technical_premium(
        self, *, expenses: float = 0.0, brokerage: float = 0.0, cost_of_capital: float = 0.0
    ) -> float:
        """The initial premium that, with reinstatement premiums, also pays for costs and capital.

        With no cost of capital, it is `premium` / (1 − expenses − brokerage).

        Args:
            expenses: A share of the technical premium, as 0.1 for 10%.
            brokerage: Another share of it.
            cost_of_capital: The rate that is paid on the capital: the 99.5% TVaR of `ceded`, less
                the expected loss. It needs a layer with a limit, if the tail is a power.
        """
        loadings = Loadings(expenses, brokerage, cost_of_capital)
        cost = self.expected_loss + (cost_of_capital and cost_of_capital * self._capital)
        return _number(cost / (1 + self._later_premiums.mean()) / loadings.kept)

    @functools.cached_property
    def _capital(self) -> float:
        self._check_is_concrete()
        if self._is_unbounded:
            raise InputError(
                f"With no limit, the TVaR of {self.layer.name} would turn on the one heaviest "
                "draw, so it has no cost of capital. Give it a limit, or give a maximum loss."
            )
        if math.isinf(self.expected_loss):
            return math.inf
        (tail_mean,) = np.asarray(tail_means_of(self.ceded, np.array([CAPITAL_LEVEL])))
        return max(float(tail_mean) - self.expected_loss, 0.0)

    @property
    def rate_on_line(self) -> float | None:
        """The premium over the limit, or over a stop loss's cover; None if there is neither."""
        line = min(self.layer.limit, self.layer.cover)
        return self.premium / line if math.isfinite(line) else None

    @functools.cached_property
    def ceded(self) -> Distribution:  # pyright: ignore[reportIncompatibleMethodOverride]
        """The law of what is paid in a year, with the parameters drawn once for the year."""
        self._check_is_concrete()
        return nested.law_of(self._total, self._curve, *self._ranges[1])

    @property
    def probability_of_exhausting(self) -> float:
        """The probability that a year uses all the cover; 0 if the cover is unlimited."""
        cover = self.layer.cover
        return float(survival_of(self.ceded, cover * (1 - 1e-12))) if cover < math.inf else 0.0

    def _row(self) -> tuple[str, ...]:
        ends = self.interval() if is_posterior(self._basis.source) else (None, None)
        loss = {"estimate": float(self.expected_loss), "lower": ends[0], "upper": ends[1]}
        others = float(self.standard_deviation), float(self.premium)
        return (
            "; ".join(filter(None, [self.layer.name, self.layer.annual_terms])),
            *cells(loss),
            *(number(x) if ends[0] is None else as_precise(x, loss) for x in others),
        )

    def _repr_html_(self) -> str:
        return Tower(self._basis, [self])._repr_html_()

    def __repr__(self) -> str:
        return repr(Tower(self._basis, [self]))


class Tower(Priced):
    """The prices of several layers and of their sum, from `price`. Index it for one layer.

    Args:
        basis: The claims' sizes and numbers, as `price` assembles them.
        layers: A `Price` for each layer.
    """

    def __init__(self, basis: Basis, layers: Sequence[Price]) -> None:
        super().__init__(basis, [one.layer for one in layers])
        self.layers = tuple(layers)

    def __len__(self) -> int:
        return len(self.layers)

    def __getitem__(self, index: int) -> Price:
        return self.layers[index]

    def __iter__(self) -> Iterator[Price]:
        return iter(self.layers)

    @property
    def draws(self) -> Values:
        """The expected loss under each draw of the parameters."""
        return functools.reduce(lambda total, one: total + one.draws, self.layers, np.zeros(1))

    @property
    def expected_loss(self) -> float:
        """The sum of the layers' expected losses."""
        return sum(one.expected_loss for one in self.layers)

    @property
    def premium(self) -> float:
        """The sum of the layers' first premiums."""
        return sum(one.premium for one in self.layers)

    @property
    def ceded(self) -> Distribution:
        """The law of what all the layers pay in a year; for two or more, by simulation."""
        return self.layers[0].ceded if len(self) == 1 else super().ceded

    @property
    def standard_deviation(self) -> float:
        """The standard deviation of what all the layers pay in a year."""
        return float(self.ceded.variance()) ** 0.5

    def __repr__(self) -> str:
        if self._basis.is_traced:
            return f"Price({', '.join(layer.name for layer in self._layers)})"
        return lines_as_text([self._table()])

    def _repr_html_(self) -> str:
        return lines_as_html([self._table()])

    def _table(self) -> Table:
        header = "layer", "expected loss", "95% interval", "standard deviation", "premium"
        return Table(header, [one._row() for one in self.layers])


def priced(basis: Basis, layer: Layer | Sequence[Layer]) -> Price | Tower:
    """The price of one layer, or the tower of several."""
    if not is_posterior(basis.source) and batch_shape(as_law(basis.source)):
        raise InputError("This is a batch of laws. Price one at a time, or use jax.vmap.")
    prices = [Price(basis, one) for one in checked_layers(layer)]
    return prices[0] if isinstance(layer, Layer) else Tower(basis, prices)


@overload
def price(
    source: Source,
    frequency: FrequencyLike,
    layer: Layer,
    *,
    draws: int | None = None,
    seed: int = 0,
) -> Price: ...
@overload
def price(
    source: Source,
    frequency: FrequencyLike,
    layer: Sequence[Layer],
    *,
    draws: int | None = None,
    seed: int = 0,
) -> Tower: ...
def price(
    source: Source,
    frequency: FrequencyLike,
    layer: Layer | Sequence[Layer],
    *,
    draws: int | None = None,
    seed: int = 0,
) -> Price | Tower:
    """A year's expected loss, premium and law, for a treaty layer or a tower.

    For one law, the expected loss and the premium work under `jit`, `vmap` and `grad`.

    Args:
        source: The size of a claim: a law, fit, posterior or analysis. A regression stands for its
            portfolio.
        frequency: The claims of that law in a year: a number, for Poisson counts, or a law of
            counts. Those are taken as known. An `Experience`, or what `claim_frequency` returns,
            has its rate estimated with each draw of the law.
        layer: A `Layer`, or a list of them.
        draws: Use only about so many of a posterior's draws.
        seed: Fixes the draws of the rate, and the simulated years.

    Returns:
        A `Price` for one layer, or a `Tower` for a list. Amounts are in the claims' unit.

    Example:
        >>> import phjax
        >>> law = phjax.distributions.Pareto(2.0, scale=1000.0)
        >>> layer = phjax.risk.Layer(limit=3000, attachment=2000)
        >>> round(phjax.risk.price(law, 10, layer).expected_loss)
        3000
    """
    draws = draws and checked_size("draws", draws, 10**9)
    seed = checked_seed(seed)
    threshold = contents(source).start
    if isinstance(frequency, Frequency | Experience):
        threshold = max(threshold, frequency.threshold)
    check_known(checked_layers(layer), threshold)
    source = of_all_risks(source)
    return priced(Basis(source, counts_for(frequency, source, draws, seed), draws, seed), layer)
