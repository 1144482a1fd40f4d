"""What `compare` returns."""

import html
from dataclasses import dataclass, replace
from numbers import Integral
from typing import TYPE_CHECKING, Any

from phjax._errors import InputError
from phjax._notice import Notice
from phjax.inference.optimise.runs import NEAR
from phjax.present.comparison import comparison_text
from phjax.present.summary import Summarised
from phjax.present.wording import Record
from phjax.results.fit import Fit
from phjax.results.posterior import Posterior
from phjax.workflows.comparison import scores
from phjax.workflows.comparison.methods import Methods, Row
from phjax.workflows.comparison.race import Race

if TYPE_CHECKING:
    import polars as pl


@dataclass(frozen=True, repr=False)
class Comparison(Summarised):
    """The result of `compare`: how often each fitter reached the best optimum, and at what cost.

    With several models, `study[0]` or `study[name]` is the comparison on one of them.

    Attributes:
        level: The probability level of the value at risk in `rows`.
        max_steps: The most steps that a fitter had from one start.
    """

    level: float
    max_steps: int
    _fitters: tuple[str, ...]  # all that were asked for, whether or not a model could use them
    _races: tuple[Race, ...]
    _methods: Methods | None

    @property
    def runs(self) -> "pl.DataFrame":
        """A Polars frame with a row for each model, fitter and start.

        | Column | Holds |
        |---|---|
        | `model`, `fitter`, `start` | Which run. A model's start 0 is the same for every fitter. |
        | `log_likelihood` | That of the run's best point; −inf if none was finite |
        | `shortfall`, `reached` | How far that is below the best known, and whether within 0.01 |
        | `stop`, `degenerate` | As in `Run`. A degenerate run has no shortfall, and has failed. |
        | `steps`, `evaluations`, `seconds`, `cpu_seconds` | The cost of the whole run |
        | The same with `_to_reach` | The cost until it reached; null if it did not |
        """
        import polars as pl

        types = dict.fromkeys(["shortfall", "seconds_to_reach", "cpu_seconds_to_reach"], pl.Float64)
        counts = dict.fromkeys(["steps_to_reach", "evaluations_to_reach"], pl.Int64)
        return pl.DataFrame(self._run_rows(), schema_overrides=types | counts)

    @property
    def table(self) -> "pl.DataFrame":
        """A Polars frame with a row for each model and fitter.

        | Column | Holds |
        |---|---|
        | `model`, `fitter` | Which row |
        | `best_known` | The highest log-likelihood of any search or run of the model |
        | `starts`, `reached` | The runs, and how many came within 0.01 of that |
        | `share_lower`, `share_upper` | Wilson's 95% interval for the share that reach it |
        | `least_shortfall`, `median_shortfall` | How far below it the runs ended |
        | `expected_steps`, `expected_evaluations` | The expected cost to reach it |
        | `expected_seconds`, `expected_cpu_seconds` | The same in wall time and CPU time |
        | `compile_seconds`, `compile_cpu_seconds` | Compiling, which no other column includes |

        An expected cost is that of all the runs, each until it reached or stopped, divided by the
        number that reached. It is inf if none did.
        """
        import polars as pl

        return pl.DataFrame(self._fitter_rows())

    @property
    def fits(self) -> dict[str, Fit]:
        """What `phjax.fit` gives for each model, by the model's name in `runs`."""
        return {race.model: race.fit for race in self._races}

    @property
    def warnings(self) -> list[Notice]:
        """Fitters that a model could not use, and searches that did not converge.

        Where `em` and `nuts` were run, it has all their warnings. Each has a `code`.
        """
        notices = []
        for race in self._races:
            if absent := [name for name in self._fitters if name not in race.runs]:
                text = (
                    f"There is no EM for {race.model}, so it has no runs of {' or '.join(absent)}."
                )
                notices.append(Notice("no-em", text))
            if not race.fit.converged:
                text = f"The search for {race.model} did not converge: a better fit may exist."
                notices.append(Notice("not-converged", text))
        if self._methods:
            notices += self.em.warnings + self.nuts.warnings
        return list(dict.fromkeys(notices))

    @property
    def trials(self) -> tuple[scores.Trial, ...]:
        """On one model, a `Trial` for each fitter, which holds the progress of every run."""
        return scores.trials(self._race)

    @property
    def best_log_likelihood(self) -> float:
        """On one model, the best that any run reached. The search may do better: see `table`."""
        return max(trial.best for trial in self.trials)

    @property
    def rows(self) -> tuple[Row, ...]:
        """A `Row` for each of `em`, `gradient` and `nuts`; none where those were not run."""
        return self._methods.rows if self._methods else ()

    @property
    def em(self) -> Fit:
        """The result of `fit` with `method="em"`; for a model with no EM, with "auto"."""
        return self._whole.em

    @property
    def gradient(self) -> Fit:
        """The result of `fit` with `method="gradient"`."""
        return self._whole.gradient

    @property
    def nuts(self) -> Posterior:
        """The result of `posterior`."""
        return self._whole.nuts

    def summary(self) -> str:
        """The tables as text, warnings first."""
        return comparison_text(self._record(), self._races[0].fit.model.takes._noun)

    def _repr_html_(self) -> str:
        return f"<pre>{html.escape(self.summary())}</pre>"  # its columns are under shared titles

    def __len__(self) -> int:
        return len(self._races)

    def __getitem__(self, model: int | str) -> "Comparison":
        names = list(self.fits)
        if isinstance(model, Integral):
            return replace(self, _races=(self._races[model],))
        if model not in names:
            raise InputError(
                f"{model!r} is not in this comparison. Give a number, or one of {names}."
            )
        return self[names.index(model)]

    @property
    def _race(self) -> Race:
        if len(self) > 1:
            raise InputError(f"This comparison has {len(self)} models. Pick one, as in study[0].")
        return self._races[0]

    @property
    def _whole(self) -> Methods:
        if self._methods is None:
            raise InputError(
                "The searches by EM and by gradient, and the posterior, are run only for one model "
                "with the default fitters. Use `fits`, or call phjax.fit or phjax.posterior."
            )
        return self._methods

    def _run_rows(self) -> list[dict[str, Any]]:
        pairs = ((race, fitter) for race in self._races for fitter in race.runs)
        return [row for pair in pairs for row in scores.run_rows(*pair)]

    def _fitter_rows(self) -> list[dict[str, Any]]:
        return [scores.fitter_row(race, fitter) for race in self._races for fitter in race.runs]

    def _record(self) -> Record:
        """What `phjax compare --json` prints, and the summary lays out."""
        first = self._races[0].fit
        table = self._fitter_rows()
        record = {
            "n": first.n,
            "device": first.device,
            "starts": table[0]["starts"],
            "max_steps": self.max_steps,
            "within": NEAR,
            "level": self.level,
            "warnings": self.warnings,
            "warning_codes": [warning.code for warning in self.warnings],
            "notes": list(dict.fromkeys(x for r in self._races for x in r.fit.source.remarks())),
            "models": [
                {"model": race.model, "best_known": race.best_known, "search": race.searched}
                for race in self._races
            ],
            "table": table,
            "methods": [row._asdict() for row in self.rows],
            "runs": self._run_rows(),
        }
        if len(self) == 1:
            fitters = [trial._asdict() for trial in self.trials]
            record |= {
                "model": self._race.model,
                "best_log_likelihood": self.best_log_likelihood,
                "fitters": [{k: v for k, v in one.items() if k != "runs"} for one in fitters],
            }
        return record
