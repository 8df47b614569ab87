"""Real cities as planar instances, for the benchmarks of the planar schemes."""

import warnings
from functools import cache
from pathlib import Path
from typing import Any

import numpy as np

import geoplan
from benchmarks.common import DATA
from geoplan._util.arrays import indices
from geoplan.engine.planar.instance import Instance
from geoplan.ingest.planarise.crossings import plane_streets
from geoplan.routing.plane import Plane

METHODS = ("local-search", "fpt", "bicriteria", "eptas")
FILES = {
    "Monaco": "monaco.osm.gz",
    "Porto Alegre": "porto_alegre.osm.pbf",
    "Baltimore": "baltimore.osm.pbf",
    "Porto": "porto_portugal.osm.pbf",
    "Portland": "portland_central.osm.pbf",
    "Columbus": "columbus.osm.pbf",
    "Isle of Man": "isle_of_man.osm.pbf",
    "Liechtenstein": "liechtenstein.osm.pbf",
    "New York": "new_york_roads.parquet",
}


def file_of(city: str) -> Path:
    return geoplan.sample_city().network if city == "Sample city" else DATA / "osm" / FILES[city]


@cache
def roads_of(city: str) -> geoplan.RoadNetwork:
    with warnings.catch_warnings(action="ignore", category=geoplan.GeoplanWarning):
        return geoplan.load_network(file_of(city))


def demand_of(city: str) -> dict[str, Any]:
    """The city's population where that is known, and else every junction."""
    files = {
        "Sample city": geoplan.sample_city().demand,
        "Porto Alegre": DATA.resolve() / "demand" / "porto_alegre_hexagons.csv",
    }
    return {"demand": files[city], "weight": "population"} if city in files else {"demand": "all"}


def study_of(city: str, candidates: str, metric: str = "time") -> geoplan.Study:
    with warnings.catch_warnings(action="ignore", category=geoplan.GeoplanWarning):
        return geoplan.Study(roads_of(city), **demand_of(city), candidates=candidates, metric=metric)


def sized(method: str, best: geoplan.Plan) -> dict[str, float]:
    """As many sites as ``best`` has. Travel falls as 1 / √k, so at this price about as many pay."""
    k = len(best.sites)
    return {"opening_cost": best.objective / (2 * k)} if method == "eptas" else {"k": k}


@cache
def every_junction(city: str) -> tuple[Plane, Instance]:
    """The planarised roads, with each junction of their main part as a client of weight 1 and as a site."""
    streets = roads_of(city)._streets
    plane = plane_streets(streets).measured(streets, "time")
    part = plane.component[: len(streets.junction_id)]
    junctions = indices(np.flatnonzero(part == np.bincount(part).argmax()))
    return plane, Instance.on(plane, junctions, np.ones(len(junctions)), junctions, junctions < 0)
