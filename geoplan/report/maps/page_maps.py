"""The maps of a report, as templates/map.html takes them."""

from collections.abc import Iterable, Mapping
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np
from markupsafe import Markup

from geoplan.record import PlanRecord
from geoplan.report.content.text import for_script
from geoplan.report.maps.colours import text_on
from geoplan.report.maps.map_data import map_data
from geoplan.report.maps.scene import Scene, scene_of
from geoplan.report.maps.static_map import StaticMap, static_map

# A depot's colour, whether it exists already, and the colour of its number.
Badge = tuple[str, bool, str]


class PageMap(NamedTuple):
    """``id`` is that of its element, and ``badges`` has one for each open site."""

    id: str
    data: Markup
    static: StaticMap
    badges: list[Badge]


def page_map(scene: Scene, element: str = "map", plans: Mapping[Any, Scene] | None = None) -> PageMap:
    return PageMap(element, Markup(for_script(map_data(scene, plans))), static_map(scene), _badges(scene))


def side_by_side(records: Iterable[PlanRecord]) -> list[PageMap]:
    """Maps of one view, in which a depot keeps its colour."""
    first, *others = records
    scenes = [scene_of(first)]
    scenes += [scene_of(record, like=scenes[0]) for record in others]
    corners = np.concatenate([scene.view for scene in scenes])
    view = np.array([corners.min(axis=0), corners.max(axis=0)])
    return [
        page_map(replace(scene, view=view), f"map-{number}") for number, scene in enumerate(scenes, start=1)
    ]


def switching(plans: Mapping[Any, PlanRecord], shown: Any) -> tuple[PageMap, dict[Any, list[Badge]]]:
    """The map of the plan that is ``shown``, and the badges of each plan that it can draw."""
    first = scene_of(plans[shown])
    scenes = {key: first if key == shown else first.of_plan(record) for key, record in plans.items()}
    return page_map(first, plans=scenes), {key: _badges(scene) for key, scene in scenes.items()}


def _badges(scene: Scene) -> list[Badge]:
    existing = scene.record.sites["status"] == "existing"
    return list(zip(scene.colours, existing, map(text_on, scene.colours), strict=True))
