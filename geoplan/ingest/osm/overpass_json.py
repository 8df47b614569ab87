"""OpenStreetMap data as JSON, from Overpass or the editing API, converted for libosmium."""

import json
from collections.abc import Iterator
from pathlib import Path
from typing import Any

from geoplan.errors import InputError
from geoplan.ingest.osm.libosmium import scratch_folder
from geoplan.ingest.osm.writing import write_osm
from geoplan.ingest.roads import limits

_BYTES_PER_POINT = 60
# For the nodes of ways that come with places and no ids. No editor's negative ids are so low.
_FIRST_MADE_ID = -(10**12)


def partial_export(path: Path, reason: str) -> InputError:
    return InputError(
        f'{path} is a partial export: Overpass gave up ("{reason.strip()}"). '
        "Export a smaller area, or use an .osm.pbf extract."
    )


def as_pbf(path: Path) -> bytes:
    limits.check_points(path.stat().st_size // _BYTES_PER_POINT, path.name, "Use an .osm.pbf extract.")
    try:
        reply = json.loads(path.read_bytes())
        if "error" in (remark := str(reply.get("remark") or "")):
            raise partial_export(path, remark)
        with scratch_folder() as folder:
            write_osm(_with_nodes(reply["elements"]), folder / "data.pbf", None)
            return (folder / "data.pbf").read_bytes()
    except (KeyError, TypeError, AttributeError, RecursionError) as error:
        raise ValueError(f"an element is malformed: {error}") from error


def _with_nodes(elements: list[dict[str, Any]]) -> Iterator[dict[str, Any]]:
    """The objects, and a node for each point of the ``geometry`` that ``out geom`` gives a way."""
    made: dict[tuple[float, float], int] = {}
    for element in elements:
        if element.get("visible") is False or (element["type"] == "node" and "lat" not in element):
            continue
        if element["type"] == "way":
            # A point is null where it lies outside the box of the export.
            places = [point and (point["lon"], point["lat"]) for point in element.get("geometry", [])]
            nodes = element.get("nodes") or [made.setdefault(at, _FIRST_MADE_ID - len(made)) for at in places]
            for node, place in zip(nodes, places, strict=True) if places else ():
                if place:
                    yield {"type": "node", "id": node, "lon": place[0], "lat": place[1]}
            element = element | {"nodes": nodes}
        yield {"members": [], **element}
