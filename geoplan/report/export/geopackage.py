"""plan.gpkg, for QGIS and other GIS programs: the plan's layers, and catchment areas made for it."""

import sqlite3
import time
from collections.abc import Iterator
from contextlib import closing, contextmanager
from itertools import pairwise
from pathlib import Path

import geopandas as gpd
import numpy as np
import pandas as pd
import pyarrow as pa
import pyogrio
import shapely

from geoplan._util.arrays import Floats, Offsets
from geoplan._util.files import written_by_gdal
from geoplan._util.wkb import as_wkb
from geoplan.record import PlanRecord
from geoplan.report.export.plain_columns import plain_columns
from geoplan.report.maps.projection import ROW, Projection, cell_centres, cell_keys, size_for
from geoplan.report.maps.scene import Scene

# The columns that every GeoPackage table has of its own.
_RESERVED = ("fid", "geom", "geometry")
# SQLite allows a table 2,000 columns, of which those take two.
_MOST_COLUMNS = 1_998
_ROWS_AT_ONCE = 2_000
_SYNCING = "OGR_SQLITE_SYNCHRONOUS"
_CELLS, _CELLS_PER_DEPOT, _MOST_CELLS = 2_500, 60, 40_000
# How many cells an area reaches beyond its last street.
_REACH = 2


def write_geopackage(scene: Scene, path: Path) -> None:
    """Rows that have no coordinates have no geometry."""
    record, has_catchments = scene.record, (scene.lines.depot >= 0).any()
    layers = {
        "sites": (record.sites, "Point"),
        "assignments": (record.assignments, "Point"),
        "unserved": (record.unserved, "Point"),
        "candidates": (record.candidates, "Point"),
        "streets": (record.streets, "LineString"),
        "catchments": (catchments(scene) if has_catchments else None, "MultiPolygon"),
        "closed": (record.closed, "Point"),
        "competitors": (record.competitors, "Point"),
        "supply_legs": (record.supply_legs, "LineString"),
        "rounds": (record.rounds, "LineString"),
        "search_areas": (record.search_areas, "MultiPolygon"),
    }
    layers = {name: layer for name, layer in layers.items() if layer[0] is not None}
    with written_by_gdal(path) as draft, _without_syncing():
        try:
            for name, (frame, kind) in layers.items():
                for part, layer in _narrow_layers(name, frame):
                    _write_layer(layer, draft, part, _geometry_type(frame, kind))
        # GDAL's own words for a full disk may be anything, such as "no such table".
        except (pyogrio.errors.DataSourceError, pyogrio.errors.DataLayerError, sqlite3.Error) as error:
            said = str(error).rpartition("failed: ")[2]
            raise OSError(f"{path.name} could not be written, as on a full disk ({said})") from error


@contextmanager
def _without_syncing() -> Iterator[None]:
    """SQLite would wait for the disk several times for each layer, which a draft does not need."""
    before = pyogrio.get_gdal_config_option(_SYNCING)
    pyogrio.set_gdal_config_options({_SYNCING: False})
    try:
        yield
    finally:
        pyogrio.set_gdal_config_options({_SYNCING: before})


def _geometry_type(frame: gpd.GeoDataFrame, if_empty: str) -> str:
    kinds = frame.geom_type.dropna().unique()
    return if_empty if len(kinds) == 0 else str(kinds[0]) if len(kinds) == 1 else "Unknown"


def _narrow_layers(name: str, frame: gpd.GeoDataFrame) -> Iterator[tuple[str, pa.Table]]:
    """Columns that do not fit go on in further layers, numbered from 2, which repeat the first column."""
    table = pa.Table.from_pandas(plain_columns(frame, _RESERVED), preserve_index=False, nthreads=1)
    shapes, step = as_wkb(frame.geometry.to_numpy()), _MOST_COLUMNS - 1
    for number, start in enumerate(range(1, max(2, table.num_columns), step), start=1):
        part = table.select([0, *range(table.num_columns)[start : start + step]])
        yield name if number == 1 else f"{name}_{number}", part.append_column("geometry", shapes)


def _batches(layer: pa.Table, raised: list[BaseException]) -> Iterator[pa.RecordBatch | None]:
    """GDAL holds the interpreter while it writes a batch. Between batches, other threads get their turn.

    pyogrio would report a Ctrl-C in here as a broken stream, so it goes into ``raised``. The caller takes the
    first item, after which every moment that pyogrio spends here lies within the ``try``.
    """
    try:
        yield None
        for batch in layer.to_batches(_ROWS_AT_ONCE):
            time.sleep(0)
            yield batch
    except (KeyboardInterrupt, SystemExit) as error:
        raised.append(error)


def _write_layer(layer: pa.Table, path: Path, name: str, kind: str) -> None:
    raised: list[BaseException] = []
    next(batches := _batches(layer, raised))
    pyogrio.write_arrow(
        pa.RecordBatchReader.from_batches(layer.schema, batches),
        path,
        layer=name,
        driver="GPKG",
        geometry_name="geometry",
        geometry_type=kind,
        crs="EPSG:4326",
        # Programs from before 2024 warn about later versions.
        dataset_options={"VERSION": "1.2"},
    )
    if raised:
        raise raised[0]
    # GDAL adds the spatial index as it closes the file, and reports no failure to do so.
    with closing(sqlite3.connect(path)) as database:
        database.execute(f'SELECT 1 FROM "rtree_{name}_geom_node" LIMIT 1')


def catchments(scene: Scene) -> gpd.GeoDataFrame:
    """For each depot, the land near its streets and nearer to them than to any other's (Voronoi cells)."""
    record = scene.record
    xy, depot, size = _samples(scene)
    rim = _rim(xy, size)
    seeds = shapely.multipoints(np.concatenate([xy, rim]))
    cells = shapely.get_parts(shapely.voronoi_polygons(seeds, ordered=True))[: len(xy)]
    order = np.argsort(depot, kind="stable")
    ends = np.searchsorted(depot[order], np.arange(len(record.sites) + 1))
    areas = np.array([_joined(cells[order[start:end]]) for start, end in pairwise(ends)])
    return _frame(record, areas, scene.projection)


def _samples(scene: Scene) -> tuple[Floats, Offsets, float]:
    """One point of each depot's streets in each cell of a grid, and the size of its cells."""
    lines = scene.lines.take(np.flatnonzero(scene.lines.telling))
    owner = np.repeat(lines.depot, np.diff(lines.start))
    placed = np.flatnonzero(np.isfinite(scene.depots[:, 0]))
    xy = np.concatenate([scene.depots[placed], lines.xy])
    size = size_for(xy, min(_MOST_CELLS, _CELLS + _CELLS_PER_DEPOT * len(scene.depots)))
    size = max(size, scene.tint / _REACH if lines.dots else 25.0)
    # A long straight street has no points of its own between its ends.
    within = np.ones(len(lines.xy), dtype=bool)
    within[lines.start[1:] - 1] = False
    tail = np.flatnonzero(within)
    span = lines.xy[tail + 1] - lines.xy[tail]
    pieces = np.ceil(np.hypot(*span.T) / size).astype(np.int64).clip(1)
    segment = np.repeat(np.arange(len(tail)), pieces)
    along = (np.arange(len(segment)) - (np.cumsum(pieces) - pieces)[segment] + 0.5) / pieces[segment]
    xy = np.concatenate([scene.depots[placed], lines.xy[tail[segment]] + along[:, None] * span[segment]])
    depot = np.concatenate([placed, owner[tail[segment]]])
    points = pd.DataFrame({"cell": cell_keys(xy, size), "depot": depot, "x": xy[:, 0], "y": xy[:, 1]})
    points = points.round(1).drop_duplicates(["cell", "depot"]).drop_duplicates(["x", "y"])
    return points[["x", "y"]].to_numpy(), points["depot"].to_numpy(), size


def _rim(xy: Floats, size: float) -> Floats:
    """Points that belong to no depot, all around the streets, which give the areas an outer edge."""

    def grown(keys: Offsets, cells: int) -> Offsets:
        steps = range(-cells, cells + 1)
        disc = [
            row * ROW + column
            for row in steps
            for column in steps
            if row**2 + column**2 <= cells * (cells + 1)
        ]
        return np.asarray(pd.unique(np.add.outer(keys, disc).ravel()))

    near = grown(pd.unique(cell_keys(xy, size)), _REACH)
    return cell_centres(np.setdiff1d(grown(near, 1), near), size)


def _joined(cells: np.ndarray) -> shapely.Geometry:
    try:
        area = shapely.coverage_union_all(cells)
    except shapely.errors.GEOSException:
        # The quick union needs shared edges to match exactly, which ties between seeds can upset.
        area = None
    return area if area is not None and area.is_valid else shapely.union_all(shapely.make_valid(cells))


def _frame(record: PlanRecord, areas: np.ndarray, projection: Projection) -> gpd.GeoDataFrame:
    areas = shapely.transform(areas, projection.unproject)
    broken = ~shapely.is_valid(areas)
    areas[broken] = shapely.make_valid(areas[broken], method="structure", keep_collapsed=False)
    shapes = [shapely.MultiPolygon(list(shapely.get_parts(area))) for area in areas]
    columns = ["id", "name", "status", "load", "total_cost", "mean_travel", "worst_travel"]
    return gpd.GeoDataFrame(pd.DataFrame(record.sites[columns]), geometry=shapes, crs=4326)
