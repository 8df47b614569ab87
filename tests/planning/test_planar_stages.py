import numpy as np
import pytest
import shapely

import geoplan
from geoplan.planning.planar_stages import planar_stages


@pytest.fixture(scope="module")
def stages(grid_roads):
    return planar_stages(geoplan.Study(grid_roads, "all", "all"), k=1, epsilon=0.5)


def test_portals_are_drawn_on_their_spokes_from_the_client_on(stages):
    assert max(map(len, stages.portals.values())) > 1
    for corner, portals in stages.portals.items():
        spoke = stages.place[stages.spokes[corner]]
        assert stages.spokes[corner][0] in stages.coreset
        np.testing.assert_allclose(portals[0], spoke[0])
        assert shapely.distance(shapely.LineString([spoke[0], *spoke]), shapely.points(portals)).max() < 1e-6


def test_each_picture_shows_the_points_that_its_title_counts(stages):
    for figure, label in [
        (stages.plot_crossings(), "Crossing"),
        (stages.plot_client_coreset(), "Sampled client, by weight"),
        (stages.plot_cells(), "Sampled client"),
        (stages.plot_facility_coreset(), "Kept"),
        (stages.plot_regions(), "Boundary site"),
    ]:
        [dots] = (layer for layer in figure.axes[0].collections if layer.get_label() == label)
        assert figure.get_suptitle().startswith(f"{len(dots.get_offsets())} ")


def test_the_diamond_that_is_drawn_has_four_spokes_and_its_kept_candidates(stages):
    figure = stages.plot_diamonds()
    layers = {layer.get_label(): layer for layer in figure.axes[1].collections}
    assert len(layers["Spoke"].get_segments()) == 4
    assert f"keeps {len(layers['Kept for its profile'].get_offsets())} of" in figure.axes[1].get_title("left")
    assert figure._repr_png_().startswith(b"\x89PNG")


def test_nothing_to_draw_is_said(grid_roads):
    with pytest.raises(geoplan.InputError, match="Lower k"):
        planar_stages(geoplan.Study(grid_roads, "all", "all"), k=40, epsilon=0.5)
