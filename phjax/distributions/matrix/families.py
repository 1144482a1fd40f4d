"""The named families: each is an IPH law with a particular clock."""

from collections.abc import Callable

import jax
import jax.core
import numpy as np
from jax import Array

from phjax.distributions import clocks
from phjax.distributions.core.base import Distribution
from phjax.distributions.core.batching import batch_shape
from phjax.distributions.core.checks import Numbers, finite, positive
from phjax.distributions.core.compiled import quick_first
from phjax.distributions.core.ranges import assemble
from phjax.distributions.matrix.iph import IPH
from phjax.numerics import kernel
from phjax.numerics.chain import Chain
from phjax.numerics.tracing import is_traced


def _restarted(law: IPH, u: Numbers, clock: Callable[[Array], clocks.Clock]) -> IPH | None:
    """The excess as a matrix law with the same T; None unless u is known to be in the support."""
    u = finite("u", u)
    if is_traced(law, u) or batch_shape(law) or u.ndim:
        return None
    with jax.core.eval_context():  # concrete values stay concrete inside a caller's jit
        if u < law.support()[0]:
            return None
        chain = law.chain
        logs = quick_first(kernel.log_readout, chain, law.clock(u), np.eye(chain.phases))
        return law_of(Chain(jax.nn.softmax(logs), chain.jumps, chain.exits), clock(u))


class PhaseType(IPH):
    """The phase-type law of the time until a Markov chain is absorbed: S(y) = α·exp(T·y)·1.

    Args:
        alpha: The probability of starting in each phase; they sum to 1.
        T: The sub-intensity matrix: rates of jumps between phases off the diagonal, and minus each
            phase's total rate of leaving on it.
    """

    def __init__(self, alpha: Numbers, T: Numbers) -> None:
        super().__init__(alpha, T, clocks.IdentityClock())

    def excess(self, u: Numbers) -> Distribution:
        return _restarted(self, u, lambda u: self.clock) or super().excess(u)


class LogPH(IPH):
    """The law of scale·exp(Z), with Z phase-type. One phase gives the Pareto law.

    Its tail index is T's decay rate: minus its largest eigenvalue among the phases that can be
    reached.

    Args:
        alpha: The probability of starting in each phase; they sum to 1.
        T: The sub-intensity matrix: rates of jumps between phases off the diagonal, and minus each
            phase's total rate of leaving on it.
        scale: The smallest possible loss, in the claims' unit.
    """

    def __init__(self, alpha: Numbers, T: Numbers, *, scale: Numbers = 1.0) -> None:
        super().__init__(alpha, T, clocks.LogClock(positive("scale", scale)))

    def excess(self, u: Numbers) -> Distribution:
        return _restarted(self, u, clocks.ParetoClock) or super().excess(u)


class MatrixPareto(IPH):
    """The law of scale·(exp(Z) − 1), with Z phase-type. One phase gives the Lomax law.

    Its tail index is T's decay rate: minus its largest eigenvalue among the phases that can be
    reached.

    Args:
        alpha: The probability of starting in each phase; they sum to 1.
        T: The sub-intensity matrix: rates of jumps between phases off the diagonal, and minus each
            phase's total rate of leaving on it.
        scale: An amount above 0, in the claims' unit.

    Example:
        >>> import phjax
        >>> law = phjax.MatrixPareto([1.0, 0.0], [[-3.0, 1.0], [0.0, -1.5]], scale=1000.0)
        >>> round(float(law.tail_index()), 2), round(float(law.mean()))
        (1.5, 1500)
    """

    def __init__(self, alpha: Numbers, T: Numbers, *, scale: Numbers) -> None:
        super().__init__(alpha, T, clocks.ParetoClock(positive("scale", scale)))

    def excess(self, u: Numbers) -> Distribution:
        restarted = _restarted(self, u, lambda u: clocks.ParetoClock(self.scale + u))
        return restarted or super().excess(u)


class MatrixWeibull(IPH):
    """The law of scale·Z^(1/shape), with Z phase-type. One phase gives the Weibull law.

    Every moment exists.

    Args:
        alpha: The probability of starting in each phase; they sum to 1.
        T: The sub-intensity matrix: rates of jumps between phases off the diagonal, and minus each
            phase's total rate of leaving on it.
        shape: A number above 0, with no unit.
        scale: An amount above 0, in the claims' unit.
    """

    def __init__(self, alpha: Numbers, T: Numbers, *, shape: Numbers, scale: Numbers = 1.0) -> None:
        clock = clocks.WeibullClock(positive("shape", shape), positive("scale", scale))
        super().__init__(alpha, T, clock)


class MatrixLognormal(IPH):
    """The law of scale·(exp(Z^(1/shape)) − 1), with Z phase-type.

    Every moment exists for shape > 1, and none for shape < 1.

    Args:
        alpha: The probability of starting in each phase; they sum to 1.
        T: The sub-intensity matrix: rates of jumps between phases off the diagonal, and minus each
            phase's total rate of leaving on it.
        shape: A number above 0, with no unit.
        scale: An amount above 0, in the claims' unit.
    """

    def __init__(self, alpha: Numbers, T: Numbers, *, shape: Numbers, scale: Numbers = 1.0) -> None:
        clock = clocks.LognormalClock(positive("shape", shape), positive("scale", scale))
        super().__init__(alpha, T, clock)


class MatrixLoglogistic(IPH):
    """The law of scale·(exp(Z) − 1)^(1/shape), with Z phase-type. One phase gives the Burr law.

    Its tail index is shape × T's decay rate.

    Args:
        alpha: The probability of starting in each phase; they sum to 1.
        T: The sub-intensity matrix: rates of jumps between phases off the diagonal, and minus each
            phase's total rate of leaving on it.
        shape: A number above 0, with no unit.
        scale: An amount above 0, in the claims' unit.
    """

    def __init__(self, alpha: Numbers, T: Numbers, *, shape: Numbers, scale: Numbers) -> None:
        clock = clocks.LoglogisticClock(positive("shape", shape), positive("scale", scale))
        super().__init__(alpha, T, clock)


class MatrixGompertz(IPH):
    """The law of log(1 + rate·Z) / rate, with Z phase-type. One phase gives the Gompertz law.

    Its tail is very light.

    Args:
        alpha: The probability of starting in each phase; they sum to 1.
        T: The sub-intensity matrix: rates of jumps between phases off the diagonal, and minus each
            phase's total rate of leaving on it.
        rate: How fast the hazard grows, per unit of loss; above 0.
    """

    def __init__(self, alpha: Numbers, T: Numbers, *, rate: Numbers) -> None:
        super().__init__(alpha, T, clocks.GompertzClock(positive("rate", rate)))


class MatrixGEV(IPH):
    """The law of loc + scale·(Z^−shape − 1) / shape, with Z phase-type.

    For shape > 0 its tail index is k / shape, where k is the fewest phases that Z can pass.

    At shape 0 it is loc − scale·log Z, and one phase then gives Gumbel's law.

    Args:
        alpha: The probability of starting in each phase; they sum to 1.
        T: The sub-intensity matrix: rates of jumps between phases off the diagonal, and minus each
            phase's total rate of leaving on it.
        shape: The extreme-value index, of any sign.
        loc: The location, in the claims' unit.
        scale: An amount above 0, in the claims' unit.
    """

    def __init__(
        self, alpha: Numbers, T: Numbers, *, shape: Numbers, loc: Numbers, scale: Numbers
    ) -> None:
        clock = clocks.GEVClock(
            finite("shape", shape), finite("loc", loc), positive("scale", scale)
        )
        super().__init__(alpha, T, clock)


_BY_CLOCK: dict[type[clocks.Clock], type[IPH]] = {
    clocks.IdentityClock: PhaseType,
    clocks.LogClock: LogPH,
    clocks.ParetoClock: MatrixPareto,
    clocks.WeibullClock: MatrixWeibull,
    clocks.LognormalClock: MatrixLognormal,
    clocks.LoglogisticClock: MatrixLoglogistic,
    clocks.GompertzClock: MatrixGompertz,
    clocks.GEVClock: MatrixGEV,
}


def law_of(chain: Chain, clock: clocks.Clock) -> IPH:
    """The law of a chain on a clock, unchecked, as a member of its named family if it has one."""
    return assemble(_BY_CLOCK.get(type(clock), IPH), chain=chain, clock=clock)
