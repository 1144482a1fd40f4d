"""Prints a paper's figures beside phjax's, and reads the options that the scripts share."""

import argparse


def options(description, full, csv=None, required=False):
    """The command line. `full` says what --full adds, and `csv` what the file must hold."""
    parser = argparse.ArgumentParser(description=description)
    if csv:
        parser.add_argument("csv", nargs=None if required else "?", help=csv)
    parser.add_argument("--full", action="store_true", help=full)
    return parser.parse_args()


def beside(label, published, ours, tolerance, known=None):
    """One line, marked where the two differ by more than the tolerance.

    `known` describes a difference that has been looked into, and is printed as the mark.
    """
    mark = "" if abs(float(ours) - published) <= tolerance else f"  {known or 'differs'}"
    print(f"{label:52}{published:>13.7g}{float(ours):>13.7g}{mark}")


def finding(statement, holds):
    """One of a paper's conclusions, and whether phjax's figures agree with it."""
    print(f"{statement}: {'agreed' if holds else 'phjax differs'}")


def heading(title, source="published"):
    print(f"\n{title:52}{source:>13}{'phjax':>13}")


def row(label, cells, form=""):
    """One line of a table of phjax's own figures."""
    print(f"{label:39}" + "".join(f"{format(cell, form):>13}" for cell in cells))
