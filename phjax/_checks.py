"""Checks of plain arguments: sizes, seeds and names."""

from collections.abc import Iterable
from numbers import Integral

from phjax._errors import InputError

MAX_DRAWS = 100_000  # of a chain; also the most resamples or replicates


def _whole(value: object) -> int | None:
    return int(value) if isinstance(value, Integral) and not isinstance(value, bool) else None


def checked_size(name: str, size: object, limit: int) -> int:
    """A number of phases, components, steps or draws."""
    count = _whole(size)
    if count is None or count < 1:
        raise InputError(f"{name} = {size!r} is not allowed. Give a whole number of 1 or more.")
    if count > limit:
        raise InputError(f"{name} = {size} is past the limit of {limit}. Give a smaller number.")
    return count


def check_resamples(resamples: object) -> None:
    """Refuse a bad size for a bootstrap that may be left out with 0."""
    if not isinstance(resamples, Integral) or not 0 <= int(resamples) <= MAX_DRAWS:
        raise InputError(f"resamples = {resamples!r} is not allowed. Give 0 to {MAX_DRAWS:,}.")


def checked_seed(seed: object) -> int:
    """A seed that both NumPy and JAX take."""
    whole = _whole(seed)
    if whole is None or not 0 <= whole < 2**63:
        raise InputError(f"seed = {seed!r} is not allowed. Give a whole number of 0 or more.")
    return whole


def checked_choice(name: str, value: object, choices: Iterable[str]) -> str:
    """One of a few names, in any letter case and with - or _."""
    known = {choice.replace("_", "-"): choice for choice in choices}
    key = (
        value.strip().lower().replace("_", "-").replace(" ", "-") if isinstance(value, str) else ""
    )
    if key not in known:
        listed = ", ".join(known.values())
        raise InputError(f"{name} = {value!r} is not known. Give one of {listed}.")
    return known[key]
