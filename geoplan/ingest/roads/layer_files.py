"""Opening the layer of road lines in a vector file."""

import glob
import warnings
import zipfile
from pathlib import Path

import geopandas as gpd
import pyarrow as pa
import pyarrow.parquet as pq
import pyogrio
import shapely

from geoplan.errors import GeoplanError, InputError
from geoplan.ingest.roads import limits

FORMATS = "OSM PBF or XML, GraphML, GeoPackage, Shapefile, GeoJSON, FlatGeobuf or GeoParquet"
_PARQUET_ENDINGS = {".parquet", ".geoparquet", ".pq"}
_GDAL_ENDINGS = {".gpkg", ".shp", ".zip", ".geojson", ".json", ".fgb", ".gdb"}
_SIGNATURES = {".gpkg": b"SQLite format 3", ".shp": b"\x00\x00\x27\x0a", ".fgb": b"fgb"}
_SHORTEST_SIDECAR = 33
_REMEDY = "Clip the layer to the city."


def is_layer_file(path: Path) -> bool:
    return path.suffix.lower() in _PARQUET_ENDINGS | _GDAL_ENDINGS


def read_lines(path: Path, layer: str | None, notes: list[str]) -> gpd.GeoDataFrame:
    """The named layer, or else the file's only layer of lines."""
    try:
        if path.suffix.lower() in _PARQUET_ENDINGS:
            limits.check_points(2 * pq.read_metadata(path).num_rows, path.name, _REMEDY)
            return gpd.read_parquet(path)
        with warnings.catch_warnings(record=True) as complaints:
            warnings.simplefilter("always")
            frame = _read_with_gdal(path, layer)
    except GeoplanError:
        raise
    except (
        RuntimeError,
        ValueError,
        OSError,
        pa.ArrowException,
        zipfile.BadZipFile,
        shapely.errors.ShapelyError,
    ) as error:
        raise InputError(
            f"{path} is cut off, corrupt or not a layer of lines ({error}). Export it again."
        ) from error
    notes += sorted({f"Reading {path.name}: {complaint.message}" for complaint in complaints})[:3]
    return frame


def _read_with_gdal(path: Path, layer: str | None) -> gpd.GeoDataFrame:
    addresses = _addresses(path.absolute())
    listed = [(name, kind, address) for address in addresses for name, kind in pyogrio.list_layers(address)]
    layer = _chosen_layer(path, {name: kind for name, kind, _ in listed if kind}, layer)
    address = next(address for name, _, address in listed if name == layer)
    limits.check_points(2 * pyogrio.read_info(address, layer=layer)["features"], path.name, _REMEDY)
    return pyogrio.read_dataframe(address, layer=layer, force_2d=True, on_invalid="ignore")


def _addresses(path: Path) -> list[str]:
    """What GDAL should open. It judges a file by its content, and would follow one that points to others."""
    ending = path.suffix.lower()
    if ending == ".zip":
        with zipfile.ZipFile(path) as archive:
            sizes = {member.filename: member.file_size for member in archive.infolist()}
        found = [name for name in sizes if name.lower().endswith(".shp") and not name.startswith("__MACOSX/")]
        if not found:
            raise InputError(f"{path} holds no Shapefile. Unpack it, and give the file of roads.")
        for name in found:
            _check_sidecars(name, sizes)
        return [f"/vsizip/{{{path}}}/{name}" for name in found]
    if ending in (".geojson", ".json"):
        return [f"GeoJSON:{path}"]
    if path.is_file():
        with path.open("rb") as file:
            head = file.read(28)
        if not head.startswith(_SIGNATURES.get(ending, ())):
            raise ValueError(f"it does not start as a {ending} file does")
        if ending == ".shp":
            # GDAL reads the lines past the end of a cut-off Shapefile as blanks.
            if path.stat().st_size < (declared := 2 * int.from_bytes(head[24:], "big")):
                raise ValueError(f"it should have {declared:,} bytes")
            beside = path.parent.glob(f"{glob.escape(path.stem)}.*")
            _check_sidecars(path.name, {other.name: other.stat().st_size for other in beside})
    # pyogrio takes "!" for the end of an archive's name, except in one of GDAL's virtual paths.
    return [f"/vsisubfile/0,{path}" if "!" in str(path) else str(path)]


def _check_sidecars(shapefile: str, sizes: dict[str, int]) -> None:
    """Without its table GDAL reads a Shapefile all the same, and every one-way street would be lost."""
    sizes = {name.lower(): size for name, size in sizes.items()}
    for sidecar in (shapefile[:-3] + ending for ending in ("shx", "dbf")):
        if sizes.get(sidecar.lower(), 0) < _SHORTEST_SIDECAR:
            raise InputError(
                f"{sidecar} is missing or cut off. Keep it beside {shapefile}, or export both again."
            )


def _chosen_layer(path: Path, kinds: dict[str, str], layer: str | None) -> str:
    names = ", ".join(map(repr, kinds)) or "none with geometry"
    if layer is not None:
        if layer not in kinds:
            raise InputError(f"{path} has no layer {layer!r}. Its layers are: {names}.")
        return layer
    lines = [name for name, kind in kinds.items() if "Line" in kind] or list(kinds)
    if len(lines) != 1:
        raise InputError(f"Say which layer of {path} has the roads, with layer= (--network-layer): {names}.")
    return str(lines[0])
