"""What a plot of a curve shows, and that it can be read."""

from itertools import combinations

import numpy as np
import pandas as pd
from matplotlib.backends.backend_agg import FigureCanvasAgg
from matplotlib.figure import Figure

import splines

AGE = pd.Series(np.linspace(0, 10, 60), name="age")
HEIGHT = pd.Series(np.random.default_rng(0).normal(np.sqrt(AGE + 1), 0.05), name="height $x$")


def axes():
    return FigureCanvasAgg(Figure()).figure.subplots()


def test_pandas_names_label_the_axes_also_after_saving(tmp_path):
    splines.fit(AGE, HEIGHT).save(tmp_path / "curve.json")
    curve = splines.load(tmp_path / "curve.json")
    ax = curve.plot(axes())
    assert (ax.get_xlabel(), ax.get_ylabel()) == ("age", r"height \$x\$")
    (ax := axes()).set_xlabel("years")
    assert curve.plot(ax).get_xlabel() == "years"


def test_a_derivative_is_drawn_with_its_band_and_without_the_data():
    curve = splines.fit(AGE, HEIGHT.rename("height"))
    ax = curve.plot(axes(), nu=1, band=True)
    ((t, slope),), (band,) = [line.get_data() for line in ax.lines], ax.collections
    np.testing.assert_allclose(slope, curve(t, 1))
    assert band.get_paths()[0].contains_point((5, curve(5, 1)))
    assert ax.get_ylabel() == "d height / d age"


def test_a_lone_point_among_ten_thousand_can_be_seen():
    t = np.linspace(0, 1, 10_000)
    y = np.where(np.arange(t.size) == 2000, 0.9, np.random.default_rng(0).normal(t, 0.02))
    ax = splines.fit(t, y, df=3).plot(axes())
    ax.figure.canvas.draw()
    x, height = ax.transData.transform((t[2000], 0.9)).round().astype(int)
    pixels = np.asarray(ax.figure.canvas.buffer_rgba())[::-1]
    assert pixels[height - 2 : height + 3, x - 2 : x + 3, 0].min() < 200


def test_the_labels_of_curves_that_end_together_do_not_overprint():
    t = np.linspace(0, 1, 300)
    y = np.random.default_rng(0).normal(t, 1.01 - t)
    ax = splines.fit_quantiles(t, y, [0.05, 0.25, 0.5, 0.75, 0.95], df=3).plot(axes())
    ax.figure.canvas.draw()
    boxes = [text.get_window_extent() for text in ax.texts]
    assert len(boxes) == 5
    assert not any(a.overlaps(b) for a, b in combinations(boxes, 2))
