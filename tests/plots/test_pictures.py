import os
import re
import shutil
import subprocess

import numpy as np
import pytest
from matplotlib import image
from matplotlib.figure import Figure
from scipy import stats

import phjax
from phjax import distributions as d
from phjax import plots
from phjax.cli.main import main

Y = stats.lomax(1.8).ppf((np.arange(400) + 0.5) / 400)
TRUTH, LAW = stats.lomax(1.8), d.Lomax(1.8)


def drawn(plot, *arguments):
    ax = Figure().subplots()
    assert plot(*arguments, ax=ax) is ax
    ax.figure.draw_without_rendering()
    return ax


@pytest.mark.parametrize(
    ("plot", "arguments", "curve"),
    [
        (plots.survival, (LAW, Y), TRUTH.sf),
        (plots.density, (LAW, Y), TRUTH.pdf),
        (plots.mean_excess, (LAW, Y), lambda u: (1 + u) / 0.8),
        (plots.return_levels, (LAW, 10.0), lambda period: TRUTH.isf(0.1 / period)),
        (plots.ruin, (d.erlang(1, 1.0), [1.0, 9.0], 1.0, 2.0), lambda u: np.exp(-u / 2) / 2),
    ],
)
def test_curves_are_the_laws(plot, arguments, curve):
    x, y = drawn(plot, *arguments).lines[-1].get_data()
    np.testing.assert_allclose(y, curve(x), 1e-6)


def test_return_periods_are_drawn_in_order():
    periods = phjax.risk.return_periods(LAW, 10.0, [200, 10])
    total, largest = (line.get_data() for line in drawn(plots.return_periods, periods).lines)
    np.testing.assert_allclose(largest[1], TRUTH.isf(-np.log1p(-1 / largest[0]) / 10), 1e-4)
    assert total[0].tolist() == [10, 200]
    assert (total[1] > largest[1]).all()


def test_points_of_a_perfect_sample_lie_on_the_diagonal():
    for plot in (plots.qq, plots.residuals):
        np.testing.assert_allclose(*drawn(plot, LAW, Y).lines[0].get_data(), 1e-7)


def test_pictures_of_models():
    ranking = phjax.select(Y, families=["pareto"])
    assert drawn(plots.ranking, ranking).get_yticklabels()[0].get_text() == ranking.best.model.name
    gaps = drawn(plots.convergence, ranking.best).lines[0].get_ydata()
    to_gain = ranking.best.log_likelihood - ranking.best.history
    np.testing.assert_allclose(gaps, to_gain, atol=1.1e-5)  # a log axis cannot show 0
    assert {"5", "0.75", "2.25"} <= {
        t.get_text() for t in drawn(plots.phase_diagram, d.coxian([3, 5], [0.25])).texts
    }
    x, y = (
        drawn(plots.aggregate, phjax.risk.aggregate(d.Weibull(1.0), phjax.risk.Binomial(2, 1.0)))
        .lines[0]
        .get_data()
    )
    np.testing.assert_allclose(y, stats.gamma(2).sf(x), 1e-3)
    panel = plots.tail_panel(1 + Y, ax=Figure().subplots(3))
    assert np.median(panel[1].lines[0].get_ydata()) == pytest.approx(1.8, abs=0.1)


@pytest.mark.bayes
@pytest.mark.slow
def test_the_report_in_a_browser(tmp_path):
    claims, report = tmp_path / "<b>claims&.csv", tmp_path / "report.html"
    column = "Loss<script>document.title='run'</script>"
    np.savetxt(claims, Y, header=column, comments="")
    flags = ["--column", column, "--family", "pareto", "--phases", "1", "--bayes"]
    assert main(["fit", str(claims), *flags, "--report", str(report)]) == 0
    page = report.read_text()
    titles = re.findall("<h2>(.*?)</h2>", page)
    assert (titles[0], titles[-1], len(titles)) == ("The data", "To reproduce this", 7)
    assert re.search('class="verdict .*<table.*<img', page.partition("<h2>")[0], re.DOTALL)
    assert not re.search('<script|<b>|src="(?!data:)|href=', page)

    browser = (
        shutil.which("chromium")
        or shutil.which("chromium-browser")
        or shutil.which("google-chrome")
    )
    if not browser:
        pytest.skip("Chromium is not installed")
    quiet = (
        "headless disable-gpu disable-quic no-first-run disable-background-networking "
        "disable-component-update disable-sync"
    )
    command = [
        browser,
        *(f"--{flag}" for flag in quiet.split()),
        f"--user-data-dir={tmp_path / 'profile'}",
    ]
    command += ["--no-sandbox"] * (os.geteuid() == 0) + [
        "--window-size=1000,6000",
        f"--screenshot={tmp_path / 'page.png'}",
    ]
    dom = subprocess.run(
        [*command, "--dump-dom", report.as_uri()], capture_output=True, text=True, timeout=120
    ).stdout
    assert "<title>Claim sizes: &lt;b&gt;claims&amp;.csv</title>" in dom
    pixels = image.imread(tmp_path / "page.png")
    assert np.sum(pixels[..., 2] - pixels[..., 0] > 0.3) > 5000  # the pictures' blue
