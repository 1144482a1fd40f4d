"""Runs tutorials, and checks or rewrites what their pages show.

    python docs/tooling/tutorials.py [--write] [PAGE ...]

A page's `python` blocks make one program, which runs in an empty folder. A `text` block straight
after one is what it prints. Each PNG that the program saves is kept beside the page.

Words must match. So must numbers, to 0.001% or to one in their last decimal place. Where they rest
on random draws or a flat optimum, a line `<!-- tolerance: 5% -->` just before the `text` block
allows more.
"""

import argparse
import contextlib
import io
import re
import sys
import tempfile
from pathlib import Path

PAGES = sorted((Path(__file__).resolve().parents[1] / "tutorials").glob("*.md"))
STEP = re.compile(
    r"```python\n(?P<code>.*?)```\n"
    r"(?P<note>\n<!-- tolerance: (?P<percent>[\d.]+)% -->)?"
    r"(?:\n```text\n(?P<shown>.*?)```\n)?",
    re.DOTALL,
)
NUMBER = re.compile(r"(-?\d+(?:,\d{3})*(?:\.\d+)?)")
PICTURE = re.compile(r"!\[[^]]*\]\(([^)]+)\)")
TOLERANCE_PERCENT = 0.001
COLOURS = 64  # in a picture's palette, which makes its file a third of the size


def run(page: Path) -> tuple[list[str], dict[str, bytes]]:
    """What each block of the page prints, and the pictures that they save, by name."""
    import matplotlib.pyplot as plt

    text, printed, names = page.read_text("utf-8"), [], {"__name__": "__main__"}
    plt.switch_backend("Agg")
    with tempfile.TemporaryDirectory() as folder, contextlib.chdir(folder):
        for step in STEP.finditer(text):
            padding = "\n" * text.count("\n", 0, step.start("code"))  # for a traceback's lines
            with contextlib.redirect_stdout(io.StringIO()) as output:
                exec(compile(padding + step["code"], page, "exec"), names)
            printed.append(re.sub(r" +\n", "\n", output.getvalue()))
        plt.close("all")
        return printed, {path.name: path.read_bytes() for path in Path().glob("*.png")}


def agree(shown: str, printed: str, percent: float = TOLERANCE_PERCENT) -> bool:
    """Whether two outputs have the same words and nearly the same numbers, however spaced."""
    old, new = NUMBER.split(shown), NUMBER.split(printed)
    if [words.split() for words in old[::2]] != [words.split() for words in new[::2]]:
        return False
    for pair in zip(old[1::2], new[1::2], strict=True):
        expected, actual = (float(number.replace(",", "")) for number in pair)
        decimals = len(pair[0].partition(".")[2])
        rounding = 1.5 * 10.0**-decimals if decimals else 0.0
        if abs(actual - expected) > max(percent / 100 * abs(expected), rounding):
            return False
    return True


def differences(page: Path) -> list[str]:
    """Run a page, and describe each way in which the result is not what it shows."""
    text, (printed, pictures) = page.read_text("utf-8"), run(page)
    faults = [
        f"{page.name} shows\n{step['shown'] or ''}but its code prints\n{output}"
        for step, output in zip(STEP.finditer(text), printed, strict=True)
        if not agree(step["shown"] or "", output, float(step["percent"] or TOLERANCE_PERCENT))
    ]
    linked = sorted(PICTURE.findall(text))
    if linked != sorted(pictures):
        faults.append(f"{page.name} shows {linked}, but its code saves {sorted(pictures)}")
    return faults


def rewrite(page: Path) -> None:
    """Run a page, and replace its outputs and pictures."""
    from PIL import Image

    printed, pictures = run(page)

    def rewritten(step: re.Match) -> str:
        code, output = f"```python\n{step['code']}```\n", printed.pop(0)
        return f"{code}{step['note'] or ''}\n```text\n{output}```\n" if output else code

    page.write_text(STEP.sub(rewritten, page.read_text("utf-8")), "utf-8")
    for name, content in pictures.items():
        picture = Image.open(io.BytesIO(content)).convert("RGB")
        picture = picture.quantize(COLOURS, Image.Quantize.FASTOCTREE)
        picture.save(page.with_name(name), optimize=True)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("pages", nargs="*", type=Path, default=PAGES, help="by default, all")
    parser.add_argument("--write", action="store_true", help="replace the outputs and pictures")
    options = parser.parse_args()
    pages = [page.resolve() for page in options.pages]
    if options.write:
        for page in pages:
            rewrite(page)
    else:
        sys.exit("\n".join(fault for page in pages for fault in differences(page)) or None)


if __name__ == "__main__":
    main()
