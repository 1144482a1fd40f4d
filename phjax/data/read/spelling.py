"""How numbers and blanks are written. The patterns serve both `re` and Polars."""

import re

from phjax.data.dates import date_parts

# Marks a cell that its source stored as a number, so that no decimal mark is in doubt.
# Text files that hold this character are refused as binary.
STORED = "\0"
PADDING = " \t\r\n\xa0\u2007\u2009\u200b\u200e\u200f\u202f\ufeff\x1a"

_SIGNS = (
    "aed,ars $,aud $ a$ au$,bgn,brl r$,cad $ c$ ca$,chf fr sfr,clp $,cny ¥ ￥ rmb,cop $,czk kč,dem,"
    "dkk kr dkr,egp £,eur € euro euros,frf fr,gbp £,hkd $ hk$,huf ft,idr rp,ils ₪,inr ₹ rs,isk kr,"
    "jpy ¥ ￥,kes ksh,krw ₩,mxn $,myr rm,ngn ₦,nok kr,nzd $ nz$,php ₱,pln zł,ron lei,rub ₽,sar,"
    "sek kr,sgd $ s$,thb ฿,try ₺,twd $ nt$,uah,usd $ us$,vnd ₫,zar r"
)
SIGNS = {entry[:3]: entry[4:] for entry in _SIGNS.split(",")}  # by the code that they may stand for
_WORDS = "|".join(sorted(set(re.findall(r"\b[^\W\d]+\b(?!\$)", _SIGNS)), key=len, reverse=True))
CURRENCY = rf"(?:[a-z]{{0,2}}[$€£¥￥₹₩₽₺₪₫₱₦฿]|(?:d?kr|s?fr|rs|rp)\.|{_WORDS})"
CODE = r"(?i)^(?:0|r|rm|rp)[0-9]+$"  # as 007, or R11 for a region
LOOKALIKES = {
    **dict.fromkeys("\xa0\u2007\u2009\u202f", " "),
    **dict.fromkeys("−–—", "-"),
    **dict.fromkeys("’´", "'"),
    **dict(zip("０１２３４５６７８９．，－", "0123456789.,-", strict=True)),
}
AMOUNT = (
    rf"""(?i)^(?:'|=")?(?P<sign>[-+( ]*)(?P<prefix>{CURRENCY})?(?P<inner>[-+( ]*)"""
    r"(?P<digits>[.,]?[0-9](?:[0-9.,' ]*[0-9.,])?(?:e[-+]?[0-9]+)?)"
    rf"""(?P<minus>[-) ]*(?P<suffix>{CURRENCY})?[-) ]*)"?$"""
)
ROUND_AMOUNT = r"([0-9][.,])--?( |$)"  # 1.250,- has no cents
MISSING = r"(?i)^(?:#?n/?a|n\.a\.?|nan|nat|null|<na>|\\n)$"
ERROR = r"(?i)^#n/a$"  # of a formula that failed, where a blank would be taken to mean none
NO_AMOUNT = rf"{MISSING}|^(?:none|nil|missing|\.|\?|(?:{CURRENCY} *)?[-−–—]+ *{CURRENCY}?)$"
_PLAIN = str.maketrans(LOOKALIKES)


def is_number(cell: str) -> bool:
    """Whether a cell is written as an amount."""
    if cell.startswith(STORED):
        return True
    if len(cell) > 60 or not (match := re.match(AMOUNT, cell.translate(_PLAIN))):
        return False
    is_code = match["prefix"] and re.match(CODE, cell)
    return not is_code and (match["digits"].count(".") != 2 or not date_parts(cell))


def is_value(cell: str) -> bool:
    """Whether a cell is a number or a date, or a mistyped one, and so is not a name."""
    failed = re.fullmatch(r"(?i)[-+]?inf(inity)?|#[a-z/0]+[!?]|#{3,}", cell)  # of a formula
    mistyped = re.match(r"[-<>~]?[0-9]", cell) and sum(map(str.isalpha, cell)) < 3
    return bool(failed or mistyped or is_number(cell) or date_parts(cell))


def is_blank(cell: str) -> bool:
    """Whether a cell is empty, or says that it has no amount."""
    return not cell or (len(cell) < 20 and bool(re.match(NO_AMOUNT, cell)))
