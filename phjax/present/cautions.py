"""A record's warnings with each thing said once, and the verdict that they come to."""

import re
from collections.abc import Iterable, Sequence

from phjax._text import listed
from phjax.present.document import Document, Verdict
from phjax.present.wording import Record

# The codes of warnings that the claims speak against the answer.
_CONFLICT = re.compile("conflicts-with-claims|disagrees-with-burning-cost|.*-contradicted")
_SUBJECT = "\0"  # stands for a name, in warnings that differ only by it


def add_cautions(
    document: Document, record: Record, layers: Sequence[str], passed: str = ""
) -> None:
    """Add a record's warnings, which may name its `layers`, and its verdict."""
    document.add_warnings(said_once(record["warnings"], layers))
    count = len(document.warnings)
    document.verdict = verdict(record["converged"], record["warning_codes"], count, passed)


def said_once(warnings: Iterable[str], names: Sequence[str] = ()) -> list[str]:
    """The warnings, joined where they differ only by one of the `names` or end in the same way."""
    either = "|".join(map(re.escape, names)) or "(?!)"
    name = re.compile(rf"(?<![\d,.])(?:{either})(?![,.]?\d)")
    subjects: dict[str, list[str]] = {}
    for warning in warnings:
        subjects.setdefault(name.sub(_SUBJECT, warning, 1), []).extend(name.findall(warning)[:1])
    endings: dict[str, list[str]] = {}
    for template, named in subjects.items():
        named = list(dict.fromkeys(named))
        subject = "each of " * (len(named) > 1) + listed(named)
        opening, stop, ending = template.replace(_SUBJECT, subject).partition(". ")
        is_shared = bool(named and ending)
        key = ending if is_shared else opening + stop + ending
        endings.setdefault(key, []).extend([f"{opening}."] * is_shared)
    return [
        " ".join(
            [*openings, ending.replace(" its price", " each price") if openings[1:] else ending]
        )
        for ending, openings in endings.items()
    ]


def verdict(is_converged: bool, codes: Iterable[str], warnings: int, passed: str = "") -> Verdict:
    """Whether to go by an answer, from its warnings' `codes` and how many of them are shown.

    `passed` says how it was held against the claims, for when they do not conflict with it.
    """
    if not is_converged:
        return Verdict("stop", "Do not use these figures: the calculation has NOT CONVERGED.")
    if any(map(_CONFLICT.fullmatch, codes)):
        return Verdict(
            "stop", "Do not quote these figures yet: the model and the claims disagree. See below."
        )
    if warnings:
        which = f"{warnings} warnings" if warnings > 1 else "warning"
        return Verdict(
            "care", f"Read the {which} below before you quote these figures. {passed}".strip()
        )
    return Verdict("clear", f"These figures carry no warning. {passed}".strip())
