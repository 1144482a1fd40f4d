"""Prints a paper's figures beside phjax's."""


def beside(label, published, ours, tolerance):
    """One line, marked where the two differ by more than the tolerance."""
    mark = "" if abs(float(ours) - published) <= tolerance else "  differs"
    print(f"{label:52}{published:>13.7g}{float(ours):>13.7g}{mark}")


def heading(title):
    print(f"{title:52}{'published':>13}{'phjax':>13}")
