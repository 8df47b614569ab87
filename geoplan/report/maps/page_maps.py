"""The maps of a report, as templates/map.html takes them."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
import shapely
from markupsafe import Markup

from geoplan.record import PlanRecord, StressRecord
from geoplan.report.content.gains import NOTICED
from geoplan.report.content.stress_summary import robust_plan
from geoplan.report.content.terms import Terms
from geoplan.report.content.text import for_script, in_sentence, joined
from geoplan.report.maps.colours import GAINS, LOSES, UNCHANGED, text_on
from geoplan.report.maps.lines import NONE
from geoplan.report.maps.map_data import map_data
from geoplan.report.maps.overlays import marked
from geoplan.report.maps.scene import Scene, scene_of
from geoplan.report.maps.static_map import StaticMap, static_map

# A depot's colour, whether it exists already, and the colour of its number.
Badge = tuple[str, bool, str]


class PageMap(NamedTuple):
    """``id`` is that of its element. What it shares with the earlier map ``like`` is not repeated."""

    id: str
    scene: Scene
    values: dict[str, Any]
    like: "PageMap | None" = None

    @property
    def data(self) -> Markup:
        if not (like := self.like):
            return Markup(for_script(self.values))
        own = {name: value for name, value in self.values.items() if value != like.values[name]}
        return Markup(for_script(own | {"like": like.id}))

    @property
    def static(self) -> StaticMap:
        return static_map(self.scene)

    @property
    def badges(self) -> list[Badge]:
        return _badges(self.scene)

    def again(self) -> "PageMap":
        """The same map with just the plan that it opens on, for a what-if."""
        plan = {self.values["shown"]: self.values["plans"][self.values["shown"]]}
        return PageMap("map-what-if", self.scene, self.values | {"plans": plan}, self)


def page_map(scene: Scene, plans: Mapping[Any, Scene] | None = None) -> PageMap:
    return PageMap("map", scene, map_data(scene, plans))


def side_by_side(plans: Mapping[str, PlanRecord]) -> tuple[list[PageMap], dict[str, PageMap]]:
    """A map of each plan, and of who gains and loses by each later one. All have one view and colouring."""
    (_, first), *others = plans.items()
    before = scene_of(first)
    later = {name: _against(scene_of(record, like=before), first) for name, record in others}
    corners = np.concatenate([scene.view for scene in (before, *later.values())])
    view = np.array([corners.min(axis=0), corners.max(axis=0)])
    maps: list[PageMap] = []

    def drawn(scene: Scene, like: int) -> PageMap:
        scene = replace(scene, view=view)
        maps.append(PageMap(f"map-{len(maps) + 1}", scene, map_data(scene), maps[like] if maps else None))
        return maps[-1]

    each = [drawn(scene, 0) for scene in (before, *later.values())]
    return each, {
        name: drawn(_gains_and_losses(scene, first), like)
        for like, (name, scene) in enumerate(later.items(), start=1)
        if _same_streets(scene.record, first)
    }


def _against(scene: Scene, first: PlanRecord) -> Scene:
    """With the first plan's depots that this one lacks marked as closing, if they exist."""
    known = pd.concat([each["id"] for each in (scene.record.sites, scene.record.closed) if each is not None])
    gone = first.sites[~first.sites["id"].isin(known)]
    kind = "closed" if Terms.of(first).given else "option"
    return replace(scene, others=pd.concat([scene.others, marked({kind: gone}, scene.projection)]))


def _same_streets(one: PlanRecord, other: PlanRecord) -> bool:
    shapes = [record.streets.geometry.to_numpy() for record in (one, other)]
    return len(shapes[0]) == len(shapes[1]) and bool(shapely.equals_exact(*shapes).all())


def _gains_and_losses(scene: Scene, first: PlanRecord) -> Scene:
    """By the rule of ``content.gains``, for streets in place of demand."""
    terms, lines = Terms.of(scene.record), scene.lines
    services = (lines.service(record, scene.projection) for record in (first, scene.record))
    before, after = (np.where(depot >= 0, travel, np.inf) for depot, travel in services)
    least = NOTICED[terms.travel_column]
    kinds = [np.isinf(before) & np.isinf(after), after <= before - least, after >= before + least]
    return replace(
        scene,
        lines=replace(lines, band=np.select(kinds, [NONE, 0, 1], 2)),
        bands=[
            (f"Gains: a shorter {terms.trip}", GAINS),
            (f"Loses: a longer {terms.trip}, or none", LOSES),
            ("About the same", UNCHANGED),
        ],
        bands_name="Gains and losses",
        colour_by="travel",
    )


def robust_map(record: StressRecord) -> PageMap:
    """The robust plan, and the sites that it lacks but a scenario's own best plan has."""
    scene = scene_of(robust_plan(record))
    chosen = {in_sentence(name): set(plan.sites["id"]) for name, plan in record.plans.items()}
    sites = pd.concat([plan.sites for plan in record.plans.values()]).drop_duplicates("id")
    sites = sites[~sites["id"].isin(scene.record.sites["id"])]
    options = marked({"option": sites}, scene.projection)
    options["remark"] = [
        f"Not in the robust plan; best in {joined([name for name in chosen if site in chosen[name]])}"
        for site in sites["id"].iloc[options.index]
    ]
    return page_map(replace(scene, others=pd.concat([scene.others, options])))


def switching(plans: Mapping[Any, PlanRecord], shown: Any) -> tuple[PageMap, dict[Any, list[Badge]]]:
    """The map of the plan that is ``shown``, and the badges of each plan that it can draw."""
    first = scene_of(plans[shown])
    scenes = {key: first if key == shown else first.of_plan(record) for key, record in plans.items()}
    return page_map(first, plans=scenes), {key: _badges(scene) for key, scene in scenes.items()}


def _badges(scene: Scene) -> list[Badge]:
    existing = scene.record.sites["status"] == "existing"
    return list(zip(scene.colours, existing, map(text_on, scene.colours), strict=True))
