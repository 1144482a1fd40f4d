"""What a column's name says about its contents."""

import re

from phjax.data._read.spelling import CURRENCY, fold

_STEMS = "loss(?:es)?|claims?|amount|incurred|payments?|schaden|betrag|sinistres?|montant|skade"
_LOSS = (
    rf"{_STEMS}|amt|paid|payout|severity|costs?|damages?|indemnity|value|size|ultimate|aufwand|"
    "zahlung|cout|charge|siniestros?|importe?o?|monto|sinistro|schade(?:bedrag|last)?|bedrag|"
    "beløb|belopp?|erstatning"
)
_DATE = r"\w*(?:date|datum)|dato|fecha|day|dol|occurred|time(?:stamp)?"
_LABEL = (
    rf"{_DATE}|id|no|nr|nb|num|number|nummer|numero|ref|reference|index|key|code|zip|postcode|"
    r"rownames|unnamed|\w*year|yr|ay|\w*jahr|annee|month|quarter|age|type|status|ratio|lag|delay"
)
# Columns that change the answer when they are ignored, by the argument that reads them.
ROLES = {
    "censored": r"cens|censor\w*|capped",
    "limit": r"limits?|limite|cap",
    "truncated_below": r"deductibles?|retention|truncat\w*|threshold|franchise|selbstbehalt",
    "weights": r"weights?|counts?|freq|frequency|anzahl",
}
_OTHER = "|".join([*ROLES.values(), r"premiums?|exposure|insured|policy|a?lae|expenses?|fees?"])


def _words(name: str) -> list[str]:
    """The words of names such as 'ClaimAmount', 'claim_amount' and 'CLAIMAMOUNT'."""
    text = fold(re.sub(r"(?<=[a-z])(?=[A-Z])", " ", name[:200])).replace("#", " no ")
    return re.findall(r"[^\W\d_]+", re.sub(f"({_STEMS}|policy)", r" \1 ", text))


def says(name: str, pattern: str) -> bool:
    """Whether a word of the name fits the pattern."""
    return any(re.fullmatch(pattern, word) for word in _words(name))


def is_loss_name(name: str) -> bool:
    """'Loss' and 'AggClaim' name a loss; 'Claim ID' and 'Loss limit' do not."""
    return says(name, _LOSS) and not is_other_name(name)


def is_plain_loss_name(name: str) -> bool:
    """A name such as 'Claim amount (EUR)', which says nothing else and so is not a title."""
    plain = all(re.fullmatch(f"{_LOSS}|{CURRENCY}|in", word) for word in _words(name))
    return plain and says(name, _LOSS)


def is_other_name(name: str) -> bool:
    """Whether a name says that its numbers are something other than losses."""
    # In 'Loss net of deductible' and 'Paid to date', only the first words say what it is.
    subject = re.split(
        r" (?:net of|to|after|before|with|without|incl\w*|excl\w*|above|less|plus|and|at|in) ",
        " ".join(_words(name)),
    )[0]
    return says(subject, f"{_LABEL}|{_OTHER}")


def is_date_name(name: str) -> bool:
    """Whether a name is like 'Date' or 'AccidentDate'."""
    return says(name, _DATE)
