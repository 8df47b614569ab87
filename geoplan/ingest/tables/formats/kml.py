"""KML and KMZ, as Google Earth, My Maps and GIS programs write them.

They are not left to GDAL, of whose two drivers one drops ExtendedData and the other is not in every build.
"""

import html
import re
from collections.abc import Iterator, Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any
from xml.etree.ElementTree import Element, TreeBuilder
from xml.parsers import expat

import numpy as np
import pandas as pd
import pyproj
import shapely

from geoplan._util.text import counted
from geoplan.errors import InputError
from geoplan.ingest.tables.formats.layers import table_from_frame
from geoplan.ingest.tables.table import Faults, Table, check_size, choose_by_name, damaged, listed, quoted

# A parsed document takes this many times the memory of a text table of the same size.
_XML_OVERHEAD = 4
# ArcGIS writes a feature's fields as an HTML table in its description.
_FIELD = re.compile(r"<tr[^>]*>\s*<t[dh][^>]*>([^<]+)</t[dh]>\s*<td[^>]*>([^<]*)</td>\s*</tr>", re.IGNORECASE)

# A placemark, and the names of the folders around it.
Filed = tuple[Element, tuple[str, ...]]


def read_kml(path: Path, documents: Sequence[bytes], folder: str | None) -> Table:
    """The placemarks of all folders, or of the named one. Links to other files are not followed."""
    check_size(path.name, size=sum(map(len, documents)), overhead=_XML_OVERHEAD)
    roots = [_parsed(path.name, document) for document in documents]
    placemarks = [filed for root in roots for filed in _placemarks(root)]
    name, notes = path.name, []
    if folder is not None:
        folders = list(dict.fromkeys(each for _, around in placemarks for each in around))
        folder = choose_by_name(path, "folder", folders, folder, ())
        name, placemarks = f"{name}#{folder}", [filed for filed in placemarks if folder in filed[1]]
    places = [filed for filed in placemarks if not _is_line(filed[0])]
    if not places:
        raise InputError(
            f"There are no points or polygons in {name}. If it only links to a map elsewhere, export the "
            "map's data itself."
        )
    if len(places) < len(placemarks):
        notes.append(f"In {name}, skipped {counted(len(placemarks) - len(places), 'line')}.")
    if len(documents) == 1 and roots[0].find(".//NetworkLink") is not None:
        notes.append(f"{name} links to other files, whose places were not read.")
    rows = [_fields(placemark) for placemark, _ in places]
    inner = [around[-1] if around else None for _, around in places]
    if len(set(inner)) > 1:
        rows = [{**row, "folder": row.get("folder", each)} for row, each in zip(rows, inner, strict=True)]
        used = [each for each in dict.fromkeys(inner) if each]
        notes.append(
            f"Read every folder of {name}: {listed([quoted(each) for each in used])}. To read one, name it "
            f'after a # in the path, as in "{path.name}#{used[0]}".'
        )
    cells = pd.DataFrame(rows, index=range(len(rows)), dtype="string[pyarrow]")
    table = replace(table_from_frame(name, cells, row_word="placemark"), untyped=True).noting(*notes)
    return _located(table, [placemark for placemark, _ in places])


def _parsed(name: str, document: bytes) -> Element:
    """Prefixes are dropped, not resolved: Google Earth opens files that never declare them."""

    def refuse(*_: object) -> None:
        raise ValueError("KML declares no entities")

    builder, parser = TreeBuilder(), expat.ParserCreate()
    parser.StartElementHandler = lambda tag, attributes: builder.start(tag.rpartition(":")[2], attributes)
    parser.EndElementHandler = lambda tag: builder.end(tag.rpartition(":")[2])
    parser.CharacterDataHandler = builder.data
    parser.EntityDeclHandler = refuse
    try:
        parser.Parse(document.lstrip(), True)
    except (expat.ExpatError, LookupError, ValueError) as error:
        raise damaged(name, error) from None
    return builder.close()


def _placemarks(root: Element) -> Iterator[Filed]:
    waiting: list[Filed] = [(root, ())]
    while waiting:
        element, around = waiting.pop()
        if element.tag == "Placemark":
            yield element, around
            continue
        if element.tag in ("Folder", "Document") and (title := element.findtext("name", "").strip()):
            around = (*around, title)
        waiting += [(child, around) for child in reversed(element)]


def _is_line(placemark: Element) -> bool:
    kinds = {element.tag for element in placemark.iter()}
    return bool(kinds & {"LineString", "Track"}) and not kinds & {"Point", "Polygon"}


def _fields(placemark: Element) -> dict[str, str | None]:
    data = {each.get("name", "data"): each.findtext("value", "") for each in placemark.iter("Data")}
    data |= {each.get("name", "data"): each.text or "" for each in placemark.iter("SimpleData")}
    own = {tag: text for tag in ("name", "address", "description") if (text := placemark.findtext(tag))}
    if not data and (found := _FIELD.findall(own.get("description", ""))):
        data = {html.unescape(field): html.unescape(text).replace("<Null>", "") for field, text in found}
        del own["description"]
    stated = {field.strip().casefold() for field, text in data.items() if text.strip()}
    fields = data | {tag: text for tag, text in own.items() if tag not in stated}
    return {field.strip(): text.strip() or None for field, text in fields.items()}


def _located(table: Table, placemarks: list[Element]) -> Table:
    shapes, broken = np.full(len(placemarks), None), np.zeros(len(placemarks), bool)
    for at, placemark in enumerate(placemarks):
        try:
            shapes[at] = _shape(placemark)
        except (ValueError, IndexError, shapely.errors.GEOSException):
            broken[at] = True
    faults = Faults(table)
    faults.add(broken, "the coordinates cannot be read", 'Write each point as "LON,LAT".')
    faults.raise_any()
    if shapely.is_missing(shapes).all():
        return table
    return replace(table, geometry=shapes, crs=pyproj.CRS.from_epsg(4326))


def _shape(placemark: Element) -> Any:
    """A point beside a polygon only places its label."""
    polygons = [
        shapely.Polygon(_rings(each, "outerBoundaryIs")[0], _rings(each, "innerBoundaryIs"))
        for each in placemark.iter("Polygon")
    ]
    if polygons:
        return shapely.MultiPolygon(polygons)
    points = [point for each in placemark.iterfind(".//Point/coordinates") for point in _points(each)]
    return shapely.MultiPoint(points) if points else None


def _rings(polygon: Element, boundary: str) -> list[list[tuple[float, float]]]:
    return [_points(each) for each in polygon.iterfind(f"{boundary}/LinearRing/coordinates")]


def _points(coordinates: Element) -> list[tuple[float, float]]:
    points = [text.split(",") for text in re.sub(r"\s*,\s*", ",", coordinates.text or "").split()]
    if any(len(point) > 3 for point in points):
        raise ValueError("decimal commas")
    return [(float(point[0]), float(point[1])) for point in points]
