import io

import numpy as np
import pytest
from matplotlib.figure import Figure
from matplotlib.text import Text
from pyproj import Geod

import geoplan
from geoplan.plan import Plan
from geoplan.sweep import Sweep
from tests.report import records
from tests.report.records import AWKWARD


def texts(figure):
    figure.savefig(io.BytesIO(), format="png", dpi=40)
    return [text.get_text() for text in figure.findobj(Text)]


def test_the_figure_has_every_street_and_depot_with_legend_scale_and_credit():
    record = records.plan(names=["North", "Port", "Mill"], existing=1, lost=[2])
    figure = Plan(record).plot()
    shown = texts(figure)
    assert {"North", "Port", "Mill", "Existing depot", "New depot", "Unserved demand"} <= set(shown)
    assert "© OpenStreetMap contributors" in shown
    (streets,) = figure.findobj(lambda artist: artist.get_gid() == "streets")
    assert sum(np.isnan(path.vertices[:, 0]).sum() for path in streets.get_paths()) == len(record.streets)
    assert len(np.unique(streets.get_colors(), axis=0)) == 3


def test_the_scale_bar_is_as_long_as_it_says():
    record = records.plan([(2, 2), (10, 2)])
    figure = Plan(record).plot()
    assert "1 km" in texts(figure)
    *depots, bar = (line.get_transform().transform(line.get_xydata())[:, 0] for line in figure.axes[0].lines)
    metres = Geod(ellps="WGS84").line_length(record.sites.geometry.x, record.sites.geometry.y)
    assert np.ptp(bar) / np.ptp(depots) * metres == pytest.approx(1000, rel=0.01)


def test_travel_bands_on_a_users_own_axes():
    figure = Figure()
    plan = Plan(records.plan())
    assert plan.plot(ax=figure.subplots(1, 2)[1], colour_by="travel") is figure
    assert "up to 2 min" in texts(figure)
    with pytest.raises(geoplan.InputError, match="'depot' or 'travel'"):
        plan.plot(colour_by="load")


def test_awkward_names_are_drawn_as_typed_without_a_warning():
    shown = texts(Plan(records.awkward()).plot())
    unwrapped = {"".join(text.split()) for text in shown}
    assert {name.replace(" ", "") for name in AWKWARD} <= unwrapped


def test_a_sweep_is_drawn_as_cost_against_k():
    spots = [(5, 5), (2, 9), (9, 2)]
    plans = {k: Plan(records.plan(spots[:k], opening=250.0, currency="$\\oops$")) for k in (1, 2, 3)}
    figure = Sweep(plans, {}).plot()
    assert "Cost, $\\oops$" in texts(figure)
    assert list(figure.axes[0].lines[0].get_ydata()) == [plan.objective for plan in plans.values()]
