"""What a flexible tail sees of a risk: one feature for each level, and a few for each number."""

from dataclasses import dataclass

import numpy as np

from phjax.models.core.design import Design
from phjax.numerics.tracing import Values, namespace

_NODES = (0.01, 0.25, 0.75, 0.99)  # the quantiles of a number at which its effect may bend
_STEPS = 4  # between two nodes, when risks are gathered into cells
_SMALL = 0.1  # the quantile of a skewed number's size below which it is not taken in logs


@dataclass(frozen=True)
class Levels:
    """A factor, in `count` − 1 columns of a design from `column` on; or in one, as a position."""

    name: str
    column: int
    count: int
    is_position: bool = False

    @property
    def kinds(self) -> list[str]:
        return ["level"] * self.count

    def values(self, columns: Values, bounded: bool) -> Values:
        xp = namespace(columns)
        if self.is_position:
            return 1.0 * (columns[..., self.column, None] == np.arange(self.count))
        others = columns[..., self.column : self.column + self.count - 1]
        return xp.concatenate([1 - others.sum(-1, keepdims=True), others], -1)


@dataclass(frozen=True)
class Number:
    """A numeric covariate: a straight line in it, and a hat at each node, which bends that line.

    Attributes:
        centre: What the design has taken from it.
        knee: The size past which it acts through its log, as a sum insured does; 0 for never.
        nodes: On that scale.
    """

    name: str
    column: int
    centre: float
    knee: float
    nodes: tuple[float, ...]

    @property
    def kinds(self) -> list[str]:
        return ["slope"] + ["bend"] * (len(self.nodes) if self.nodes[2:] else 0)

    def values(self, columns: Values, bounded: bool) -> Values:
        """If `bounded`, the line is level beyond the outer nodes."""
        xp = namespace(columns)
        x = _straightened(columns[..., self.column] + self.centre, self.knee)
        nodes = np.array(self.nodes)
        line = (x - nodes[0]) / (nodes[-1] - nodes[0])
        hats = [xp.interp(x, nodes, one) for one in np.eye(nodes.size)[: len(self.kinds) - 1]]
        return xp.stack([xp.clip(line, 0.0, 1.0) if bounded else line, *hats], -1)

    def rounded(self, column: np.ndarray) -> np.ndarray:
        """The design's column at a few values, which differ little in their bounded features."""
        places = np.arange(len(self.nodes))
        place = np.interp(_straightened(column + self.centre, self.knee), self.nodes, places)
        x = np.interp(np.round(place * _STEPS) / _STEPS, places, self.nodes)
        return (self.knee * np.sinh(x) if self.knee else x) - self.centre


def _straightened(x: Values, knee: float) -> Values:
    return namespace(x).arcsinh(x / knee) if knee else x


@dataclass(frozen=True)
class Features:
    """The features of a design's columns, less their `means` over the claims."""

    terms: tuple[Levels | Number, ...]
    means: tuple[float, ...]

    def __call__(self, columns: Values, bounded: bool = True) -> Values:
        values = [term.values(columns, bounded) for term in self.terms]
        return namespace(columns).concatenate(values, -1) - np.array(self.means)

    @property
    def kinds(self) -> list[str]:
        """Whether each feature is a "level", a "slope" or a "bend"."""
        return [kind for term in self.terms for kind in term.kinds]

    @property
    def reference(self) -> np.ndarray:
        """The columns of the reference risk, which belongs to no group."""
        last = self.terms[-1]
        if isinstance(last, Levels) and last.is_position:
            return np.append(np.zeros(last.column), -1.0)
        return np.zeros(last.column + (last.count - 1 if isinstance(last, Levels) else 1))

    @property
    def families(self) -> np.ndarray:
        """A number for each feature, which is the same for those of one covariate and kind."""
        labels = [f"{term.column} {kind}" for term in self.terms for kind in term.kinds]
        return np.unique(labels, return_inverse=True)[1]

    def rounded(self, columns: np.ndarray) -> np.ndarray:
        """The columns with each number at a few values."""
        columns = columns.copy()
        for term in self.terms:
            if isinstance(term, Number):
                columns[:, term.column] = term.rounded(columns[:, term.column])
        return columns


def features_of(design: Design, columns: np.ndarray, weights: np.ndarray) -> Features:
    """The features for claims with these columns, in the covariates' own units, and weights."""
    terms: list[Levels | Number] = []
    column = 0
    for factor in design.factors:
        if factor.levels:
            terms.append(Levels(factor.name, column, len(factor.levels)))
        else:
            x = columns[:, column] + factor.centre
            terms.append(Number(factor.name, column, factor.centre, *_knee_and_nodes(x, weights)))
        column += len(factor.levels) - 1 if factor.levels else 1
    if design.groups:
        terms.append(Levels(design.groups.name, column, len(design.sizes), is_position=True))
    means = (np.average(term.values(columns, True), 0, weights) for term in terms)
    return Features(tuple(terms), tuple(np.concatenate(list(means)).tolist()))


def _knee_and_nodes(x: np.ndarray, weights: np.ndarray) -> tuple[float, tuple[float, ...]]:
    """A number acts through its log if that halves its skewness, and that was over 1."""

    def skewness(x: Values) -> float:
        gaps = np.asarray(x) - np.average(x, weights=weights)
        second, third = (np.average(gaps**k, weights=weights) for k in (2, 3))
        return abs(third) / second**1.5

    sized = np.abs(x) > 1e-9 * np.abs(x).max()  # a 0 comes back from the design with rounding
    knee = np.quantile(np.abs(x[sized]), _SMALL, weights=weights[sized], method="inverted_cdf") / 4
    knee = float(knee) if skewness(x) > max(1.0, 2 * skewness(_straightened(x, knee))) else 0.0
    x = np.asarray(_straightened(x, knee))
    nodes = np.unique(np.quantile(x, _NODES, weights=weights, method="inverted_cdf"))
    return knee, tuple((nodes if nodes.size > 1 else np.array([x.min(), x.max()])).tolist())
