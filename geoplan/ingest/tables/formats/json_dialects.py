"""Esri JSON (a feature set of ArcGIS) and Overpass JSON, turned into the features of GeoJSON."""

from contextlib import suppress
from functools import reduce
from typing import Any

import pyproj
import shapely
from shapely.geometry import mapping

from geoplan._util.text import counted
from geoplan.errors import InputError
from geoplan.ingest.tables.table import quoted

Json = dict[str, Any]


def is_esri(document: Json) -> bool:
    features = document.get("features")
    return isinstance(features, list) and (
        "geometryType" in document or any(isinstance(f, dict) and "attributes" in f for f in features[:1])
    )


def esri_features(document: Json) -> list[Json]:
    return [
        {"properties": feature.get("attributes"), "geometry": _esri_geometry(feature.get("geometry") or {})}
        for feature in document["features"]
    ]


def _esri_geometry(geometry: Json) -> Json | None:
    if geometry.get("x") not in (None, "NaN"):
        return {"type": "Point", "coordinates": [geometry["x"], geometry.get("y")]}
    if geometry.get("rings"):
        # Rings come in one list, so a place is inside if an odd number of them surround it.
        rings = [shapely.Polygon([point[:2] for point in ring]) for ring in geometry["rings"]]
        areas = shapely.make_valid(rings, method="structure")
        return dict(mapping(reduce(shapely.symmetric_difference, areas)))
    if geometry.get("points"):
        return {"type": "MultiPoint", "coordinates": [point[:2] for point in geometry["points"]]}
    if geometry.get("paths"):
        return {"type": "MultiLineString", "coordinates": [[p[:2] for p in way] for way in geometry["paths"]]}
    # Anything else that has a shape, such as a curve, is reported as not valid.
    return None if set(geometry) <= {"x", "y", "z", "m", "rings", "points", "spatialReference"} else geometry


def esri_crs(name: str, document: Json) -> pyproj.CRS | None:
    """That of the feature set, or else the one that its geometries state."""
    own = ((feature.get("geometry") or {}).get("spatialReference") for feature in document["features"])
    stated = [document["spatialReference"]] if document.get("spatialReference") else filter(None, own)
    systems = [_esri_system(name, each) for each in {repr(each): each for each in stated}.values()]
    if any(system != systems[0] for system in systems):
        raise InputError(f"The features of {name} are in several coordinate systems. Export them in one.")
    return systems[0] if systems else None


def _esri_system(name: str, stated: Any) -> pyproj.CRS:
    for member in ("latestWkid", "wkid"):
        for authority in ("EPSG", "ESRI"):
            with suppress(LookupError, TypeError, ValueError, pyproj.exceptions.CRSError):
                return pyproj.CRS.from_authority(authority, int(stated[member]))
    with suppress(LookupError, TypeError, pyproj.exceptions.CRSError):
        return pyproj.CRS.from_wkt(stated["wkt"])
    raise InputError(
        f"The coordinate system of {name}, {quoted(stated)}, is not known. Export the layer in EPSG:4326."
    )


def overpass_features(name: str, document: Json) -> tuple[list[Json], list[str]]:
    """The objects that a query asked for, without those that only give them their shape, and notes."""
    if "error" in str(document.get("remark", "")):
        raise InputError(
            f"{name} is incomplete: Overpass stopped with {quoted(document['remark'])}. Run the query again, "
            "with a longer timeout or a smaller area."
        )
    objects: dict[tuple[str, Any], Json] = {}
    for element in document["elements"]:
        if element["type"] in ("node", "way", "relation"):
            # An object may come twice: once with its tags, and once as a part of another.
            objects.setdefault((element["type"], element["id"]), {}).update(element)
    # The tag keys of the objects that each is a part of.
    owners: dict[tuple[str, Any], set[str]] = {}
    for each in objects.values():
        members = [(member["type"], member["ref"]) for member in each.get("members", ())]
        for part in [*members, *(("node", node) for node in each.get("nodes", ()))]:
            owners.setdefault(part, set()).update(each.get("tags", ()))
    features, skipped = [], 0
    for label, each in objects.items():
        tags = each.get("tags", {})
        # A shop on the outline of another shop counts, and an entrance does not.
        if label in owners and owners[label].isdisjoint(tags):
            skipped += bool(tags)
            continue
        properties = {"id": f"{label[0]}/{label[1]}", **tags}
        features.append({"properties": properties, "geometry": _overpass_geometry(each, objects)})
    if features and not any(feature["geometry"] for feature in features):
        raise InputError(f'There are no coordinates in {name}. End the Overpass query with "out center;".')
    note = f"In {name}, skipped {counted(skipped, 'tagged part')} of other objects, such as entrances."
    return features, [note] * bool(skipped)


def _overpass_geometry(element: Json, objects: dict[tuple[str, Any], Json]) -> Json | None:
    place = element.get("center", element)
    if "lon" in place:
        return {"type": "Point", "coordinates": [place["lon"], place["lat"]]}
    ways = [objects.get(("way", m["ref"]), {}) | m for m in element.get("members", ()) if m["type"] == "way"]
    outlines = [_outline(way, objects) for way in ways or [element]]
    if all(outlines):
        lines = shapely.MultiLineString(outlines)
        area = shapely.build_area(shapely.node(lines))
        return dict(mapping(lines if area.is_empty else area))
    if box := element.get("bounds"):
        middle = [(box[f"min{axis}"] + box[f"max{axis}"]) / 2 for axis in ("lon", "lat")]
        return {"type": "Point", "coordinates": middle}
    return None


def _outline(way: Json, objects: dict[tuple[str, Any], Json]) -> list[tuple[float, float]]:
    """Empty unless every node is known."""
    nodes = way.get("geometry") or [objects.get(("node", node)) for node in way.get("nodes", ())]
    return [(node["lon"], node["lat"]) for node in nodes] if all(n and "lon" in n for n in nodes) else []
