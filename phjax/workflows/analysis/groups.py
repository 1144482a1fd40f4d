"""The groups of one file, as lines of business or years."""

import re

from phjax.data.claims import Claims


def split(claims: Claims, column: str) -> dict[str, Claims]:
    """The claims of each level of a covariate, in natural order, without that covariate."""
    others = dict(claims.covariates or {})
    labels = others.pop(column)
    groups = {
        str(k): group
        for k, group in claims.replace(covariates=others or None)._split(labels).items()
    }

    def natural(name: str) -> list[str | int]:
        return [int(x) if i % 2 else x.casefold() for i, x in enumerate(re.split(r"(\d+)", name))]

    return {name: groups[name] for name in sorted(groups, key=natural)}
