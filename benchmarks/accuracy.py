"""Every value of the high-precision reference cases, as a share of its tolerance.

Run as `python -m benchmarks.accuracy [ID PREFIX ...]` for the public methods, or with
`paths [NAME ...]` for each of the kernel's methods by itself. It needs ../shared/reference.
"""

import json
import sys
from collections import Counter
from functools import partial
from pathlib import Path

import phjax  # isort: skip  (turns on float64)
import jax
import jax.numpy as jnp
import numpy as np

from phjax.numerics import kernel
from phjax.numerics.kernel.series import with_absorbed

REFERENCE = Path(__file__).resolve().parents[2] / "shared/reference/distributions.json"
FAMILIES = {
    "ph": phjax.PhaseType,
    "logph": phjax.LogPH,
    "pareto": phjax.MatrixPareto,
    "weibull": phjax.MatrixWeibull,
    "lognormal": phjax.MatrixLognormal,
    "loglogistic": phjax.MatrixLoglogistic,
    "gompertz": phjax.MatrixGompertz,
    "gev": phjax.MatrixGEV,
}


def worst(found, expected, scale):
    found, expected = np.asarray(found, float), np.asarray(expected, float)
    with np.errstate(all="ignore"):
        error = np.where(found == expected, 0.0, np.abs(found - expected) / scale(expected))
    return float(np.nan_to_num(error, nan=np.inf).max())


def errors(case):
    """Each kind of value's worst error over its tolerance: it passes at 1 or less."""
    family, y = FAMILIES[case["family"]], np.array(case["y"])
    law = family(case["alpha"], case["T"], **case["params"])
    logs = {"logpdf": law.log_prob(y), "logsf": law.log_sf(y), "logcdf": law.log_cdf(y)}
    result = {k: worst(v, case[k], lambda x: 1e-9 * np.maximum(1, abs(x))) for k, v in logs.items()}
    others = {
        "quantiles": (law.quantile(case["quantiles"]["levels"]), case["quantiles"]["values"]),
        "moments": ([law.mean(), law.moment(2)], [case["mean"], case["second_moment"]]),
    }
    if case["tail_index"] is not None:
        others["tail_index"] = law.tail_index(), case["tail_index"]
    result |= {k: worst(*pair, lambda x: 1e-7 * abs(x)) for k, pair in others.items()}
    if "grad" in case:
        gradient = jax.jit(jax.grad(lambda free: family(**free).log_prob(y).sum()))
        result["grad"] = gradient_error(case, gradient)
    return result


def gradient_error(case, gradient):
    given = {"alpha": np.array(case["alpha"]), "T": np.array(case["T"]), **case["params"]}
    both = gradient(given), {**case["grad"], **case["grad"]["params"]}
    found, expected = (np.concatenate([np.ravel(x[k]) for k in given]) for x in both)
    return worst(found, expected, lambda x: 1e-6 * abs(x).max())


def _vouched(method, *arguments):
    values, good = method(*arguments)
    return jnp.where(good[:, None], values, jnp.nan)


# Each method, and the phases that it serves. NaN is a point that it passes on.
PATHS = {
    "closed forms": (kernel.log_readout, range(1, 3)),
    "squaring": (kernel.squaring, range(3, 11)),
    "logarithms": (partial(kernel.squaring, floats=False), range(3, 11)),
    "ladder": (partial(_vouched, kernel.ladder), range(3, 101)),
    "digits": (partial(_vouched, kernel.digits), range(3, 11)),
    "table": (partial(_vouched, kernel.table), range(3, 101)),
    "careful": (lambda c, z, *read: kernel.careful(c, z, with_absorbed(*read)), range(3, 101)),
}


def path_errors(case, read):
    """As `errors`, for one method; and the number of points that it answered."""
    family, y = FAMILIES[case["family"]], np.array(case["y"])
    law = family(case["alpha"], case["T"], **case["params"])
    z = np.asarray(law.clock(y))
    reaches = (z > 1e-150) & (z < 1e300)  # the law itself deals with other times
    values = np.asarray(read(law.chain, np.where(reaches, z, 1.0)))
    kept = reaches & ~np.isnan(values).any(1)
    tails = ("logsf", "logcdf") if law.clock.increasing else ("logcdf", "logsf")
    logs = {
        "logpdf": values[:, 0] + law.clock.log_rate(y),
        **dict(zip(tails, values.T[1:], strict=True)),
    }
    result = {
        k: worst(v[kept], np.array(case[k], float)[kept], lambda x: 1e-9 * np.maximum(1, abs(x)))
        for k, v in logs.items()
        if kept.any()
    }

    def total(free):
        law = family(**free)
        return jnp.sum(read(law.chain, law.clock(y))[:, 0] + law.clock.log_rate(y))

    if "grad" in case and kept.all():
        result["grad"] = gradient_error(case, jax.grad(total))
    return result, kept.sum()


def paths():
    cases = sorted(json.loads(REFERENCE.read_text())["cases"], key=lambda case: len(case["alpha"]))
    failed = False
    for name in sys.argv[2:] or PATHS:
        method, sizes = PATHS[name]

        @jax.jit
        def read(chain, z, method=method):
            return method(chain, z, jnp.column_stack([chain.exits, jnp.ones(chain.phases)]), True)

        largest, counts = Counter(), Counter()
        for case in (case for case in cases if len(case["alpha"]) in sizes):
            found, answered = path_errors(case, read)
            largest |= Counter(found)
            counts.update(cases=1, points=int(answered), gradients="grad" in found)
        failed |= max(largest.values()) > 1
        print(name, dict(counts), {k: float(f"{v:.2g}") for k, v in largest.items()}, flush=True)
        jax.clear_caches()
    sys.exit(failed)


def main():
    largest, failed = {}, 0
    for case in json.loads(REFERENCE.read_text())["cases"]:
        if case["id"].startswith(tuple(sys.argv[1:] or [""])):
            found = errors(case)
            largest |= {k: max(v, largest.get(k, 0)) for k, v in found.items()}
            if bad := {k: v for k, v in found.items() if v > 1}:
                failed += 1
                print("FAILED", case["id"], bad, flush=True)
            jax.clear_caches()
    print("Worst error / tolerance:", {k: float(f"{v:.2g}") for k, v in largest.items()})
    sys.exit(failed > 0)


if __name__ == "__main__":
    paths() if "paths" in sys.argv else main()
