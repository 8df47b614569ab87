"""plan.gpkg, for QGIS and other GIS programs."""

from pathlib import Path

import geopandas as gpd
import pyogrio

from geoplan.report.export.plain_columns import plain_columns
from geoplan.report.maps.catchments import catchments
from geoplan.report.maps.scene import Scene

# The columns that every GeoPackage table has of its own.
_RESERVED = ("fid", "geom", "geometry")


def write_geopackage(scene: Scene, path: Path) -> None:
    record = scene.record
    layers = {
        "sites": (record.sites, "Point"),
        "assignments": (record.assignments, "Point"),
        "unserved": (record.unserved, "Point"),
        "candidates": (record.candidates, "Point"),
        "streets": (record.streets, "LineString"),
        "catchments": (catchments(scene), "MultiPolygon"),
    }
    for name, (frame, kind) in layers.items():
        layer = gpd.GeoDataFrame(
            plain_columns(frame, _RESERVED), geometry=frame.geometry.to_numpy(), crs=4326
        )
        pyogrio.write_dataframe(
            layer,
            path,
            layer=name,
            driver="GPKG",
            geometry_type=kind if layer.empty else None,
            use_arrow=True,
            # Programs from before 2024 warn about later versions.
            dataset_options={"VERSION": "1.2"},
        )
