"""What a column's name says about its contents."""

import re

from phjax._text import fold
from phjax.data.read.spelling import CURRENCY

_STEMS = "loss(?:es)?|claims?|amount|incurred|payments?|schaden|betrag|sinistres?|montant|skade"
LOSS = (
    rf"{_STEMS}|amt|paid|payout|severity|costs?|damages?|indemnity|value|size|ultimate|aufwand|"
    "zahlung|cout|charge|siniestros?|importe?o?|monto|sinistro|schade(?:bedrag|last)?|bedrag|"
    "beløb|belopp?|erstatning"
)
BASIS = "gross|net|total|agg(?:regate)?|ground|up|fgu|brutto|netto|settle(?:d|ment)"
_VAGUE = "claims?|sinistres?|value|size"  # alone, they as well name a number or a property
# The words that outweigh another column of amounts. 'Paid' or 'Cost' may be one part.
WHOLE_LOSS = r"loss(?:es)?|claims?|incurred|severity|ultimate|s[ck]h?aden?\w*|sini[e]?str\w+"
DATE = r"\w*(?:date|datum)|dt|dato|fecha|day|dol|occurred|time(?:stamp)?"
PERIOD = "period|month|quarter"
_LABEL = (
    rf"{DATE}|id|no|nr|nb|num|number|nummer|numero|ref|reference|index|key|code|zip|postcode|"
    rf"rownames|unnamed|\w*year|yr|ay|\w*jahr|annee|{PERIOD}|age|type|status|ratio|"
    "lag|delay"
)
# Columns that change the answer when they are ignored, by the argument that reads them.
ROLES = {
    "censored": (r"cens|censor\w*|capped", "a censoring flag, but every loss is read as exact"),
    "limit": (r"limits?|limite|cap", "a policy limit, but every loss is read as exact"),
    "truncated_below": (
        r"deductibles?|retention|truncat\w*|threshold|franchise|selbstbehalt",
        "a deductible, but no truncation is applied",
    ),
    "weights": (
        r"weights?|counts?|freq|frequency|anzahl",
        "claim counts, but each row is read as one claim",
    ),
}
_OTHER = "|".join(role[0] for role in ROLES.values())
_OTHER += "|premiums?|exposure|insured|policy|a?lae|expenses?|fees?"


def _words(name: str) -> list[str]:
    """The words of names such as 'ClaimAmount', 'claim_amount' and 'CLAIMAMOUNT'."""
    text = fold(re.sub(r"(?<=[a-z])(?=[A-Z])", " ", name[:200])).replace("#", " no ")
    text = re.sub(f"({_STEMS}|policy)", r" \1 ", re.sub("[&+]", " and ", text))
    return re.findall(r"[^\W\d_]+", text)


def says(name: str, pattern: str) -> bool:
    """Whether a word of the name fits the pattern."""
    return any(re.fullmatch(pattern, word) for word in _words(name))


def is_plain_loss_name(name: str) -> bool:
    """A name such as 'Gross claim amount (EUR)', which says nothing else."""
    plain = all(re.fullmatch(f"{LOSS}|{BASIS}|{CURRENCY}|in", word) for word in _words(name))
    return plain and says(name, LOSS)


def is_vague(name: str) -> bool:
    return bool(re.fullmatch(_VAGUE, " ".join(_words(name))))


def is_other_name(name: str) -> bool:
    """'Claim ID' and 'Loss limit' are not losses. 'Insured loss' and 'Paid to date' may be."""
    subject = re.split(
        r" (?:net of|to|after|before|with|without|incl\w*|excl\w*|above|less|plus|and|at|in) ",
        " ".join(_words(name)),
    )[0]
    return says(subject, _LABEL) or (
        says(subject, _OTHER) and not subject.endswith((" loss", " losses"))
    )
