"""The fitters of a comparison, by name."""

import functools
from collections.abc import Iterable, Mapping

from phjax._errors import InputError
from phjax._text import fold
from phjax.inference.optimise.em import EM, AcceleratedEM, QuasiNewton
from phjax.inference.optimise.loop import Fitter

PLAIN_EM = "plain EM"
ACCELERATED_EM = "accelerated EM"
QUASI_NEWTON = "quasi-Newton"
ADAM = "Adam"
L_BFGS = "L-BFGS"
NUTS = "NUTS"
DEFAULTS = PLAIN_EM, ACCELERATED_EM, ADAM, L_BFGS, NUTS
_ADAM_RATE = 0.1  # at first; it then falls to 0 along a cosine

Fitters = Mapping[str, Fitter | str] | Iterable[str]
Entrant = Fitter | None  # None stands for NUTS, which is no `Fitter`


def entrants(fitters: Fitters, max_steps: int) -> dict[str, Entrant]:
    """What the user gave for `fitters`, checked, by the names that the results use."""
    built_in = _built_in(max_steps)
    if isinstance(fitters, Mapping):
        given = list(fitters.items())
    else:
        is_list = isinstance(fitters, Iterable) and not isinstance(fitters, str)
        names = [_known_name(name, built_in) for name in (fitters if is_list else [fitters])]
        given = [(name, name) for name in names]
    if not given:
        raise InputError("fitters is empty. Give some, or leave it out.")
    chosen: dict[str, Entrant] = {}
    for name, fitter in given:
        if not (isinstance(name, str) and name.strip()):
            raise InputError(f"{name!r} cannot name a fitter. Give a text, such as 'EM'.")
        if name in chosen:
            raise InputError(f"fitters has {name} twice. Give each once.")
        if not isinstance(fitter, Fitter | str):
            raise InputError(
                f"fitters[{name!r}] is of type {type(fitter).__name__}. Give a fitter, such as "
                "phjax.fitters.EM() or phjax.fitters.Gradient(optax.adam(0.05))."
            )
        is_name = isinstance(fitter, str)
        chosen[name] = built_in[_known_name(fitter, built_in)] if is_name else fitter
    return chosen


def can_fuse(fitters: Iterable[Entrant], max_steps: int) -> bool:
    """Whether all can be fused (see `Loop`). If not, none is, so that their times compare."""
    adam = _built_in(max_steps)[ADAM]
    return all(one is None or not one._has_users_code or one is adam for one in fitters)


@functools.lru_cache(8)  # so that a later comparison finds Adam compiled
def _built_in(max_steps: int) -> dict[str, Entrant]:
    import optax

    from phjax.inference.optimise.gradient import LBFGS, Gradient

    return {
        PLAIN_EM: EM(),
        ACCELERATED_EM: AcceleratedEM(),
        QUASI_NEWTON: QuasiNewton(),
        ADAM: Gradient(optax.adam(optax.cosine_decay_schedule(_ADAM_RATE, max_steps))),
        L_BFGS: LBFGS(),
        NUTS: None,
    }


def _known_name(name: object, known: Mapping[str, Entrant]) -> str:
    """The known name that differs from this one only in case, spaces and hyphens."""
    if not isinstance(name, str):
        raise InputError(
            "Each of your own fitters needs a name. Give a dictionary, as in "
            "fitters={'EM': phjax.fitters.EM()}."
        )
    spellings = {_letters(one): one for one in known}
    if _letters(name) not in spellings:
        raise InputError(f"There is no fitter named {name!r}. Give any of {', '.join(known)}.")
    return spellings[_letters(name)]


def _letters(name: str) -> str:
    return "".join(filter(str.isalnum, fold(name)))
