"""Builds the manual into site/, with Zensical. Run as `python docs/tooling/build.py`."""

import html
import re
import shutil
import subprocess
import sys

from latex2mathml.converter import convert
from pages import ROOT, generated

PAGES, SITE = ROOT / "build/manual", ROOT / "site"
FORMULA = re.compile(r'<(span|div) class="arithmatex">\\[(\[](.*?)\\[)\]]</\1>', re.DOTALL)


def gather() -> None:
    """Put the written pages and the generated ones in one folder."""
    shutil.rmtree(PAGES, ignore_errors=True)
    shutil.copytree(ROOT / "docs", PAGES, ignore=shutil.ignore_patterns("tooling"))
    for name, text in generated().items():
        (PAGES / name).parent.mkdir(exist_ok=True)
        (PAGES / name).write_text(text, "utf-8")
    settings = (ROOT / "mkdocs.yml").read_text("utf-8")
    names = (page.relative_to(PAGES).as_posix() for page in PAGES.rglob("*.md"))
    if unlisted := [name for name in names if f" {name}\n" not in settings]:
        sys.exit(f"Add {', '.join(unlisted)} to `nav` in mkdocs.yml.")


def typeset(formula: re.Match) -> str:
    """A formula as MathML, which browsers typeset with no script."""
    display = "block" if formula[1] == "div" else "inline"
    return convert(html.unescape(formula[2]), display=display)


def main() -> None:
    gather()
    command = [sys.executable, "-m", "zensical", "build", "--clean", "--strict"]
    subprocess.run(command, cwd=ROOT, check=True)
    for page in SITE.rglob("*.html"):
        page.write_text(FORMULA.sub(typeset, page.read_text("utf-8")), "utf-8")


if __name__ == "__main__":
    main()
