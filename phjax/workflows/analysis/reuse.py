"""A saved result as an analysis again, for the claims that it was fitted to."""

import numpy as np

from phjax._errors import InputError
from phjax.data.claims import Claims
from phjax.results.fit import Fit
from phjax.results.posterior import Posterior
from phjax.workflows.analysis.analysed_fit import AnalysedFit
from phjax.workflows.analysis.result import Analysis, analyse
from phjax.workflows.selection.ranking import Ranking


def as_analysis(saved: object, claims: Claims, seed: int) -> Analysis:
    """The analysis that a file holds. A result with no draws gets them, by this seed."""
    saved = saved.analysis if isinstance(saved, AnalysedFit) else saved
    if not isinstance(saved, Analysis | Posterior | Fit | Ranking):
        raise InputError("The saved file holds a law alone. Give one from phjax price --save.")
    source = (saved.best if isinstance(saved, Ranking) else saved).source
    spellings = [claims]
    if claims.truncated_below is None or not np.any(claims.truncated_below):
        spellings += [claims.replace(truncated_below=none) for none in (None, 0.0)]
    if (fitted := next(filter(source.is_of, spellings), None)) is None:
        raise InputError(
            f"The saved fit is of other claims: it has {source.n:,.10g}, and these are "
            f"{claims.n:,.10g}. Give the file, threshold, years and inflation that it was saved "
            "with, or fit again with --save in place of --fit."
        )
    if isinstance(saved, Analysis):
        return saved._given(fitted)
    if isinstance(saved, Posterior):
        post = saved._given(fitted)
        return Analysis(post.fit, None, post.method == "nuts", True, post.seed, post)
    return analyse(fitted, saved, seed=seed)
