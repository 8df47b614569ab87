"""Templates, and the styles and scripts that a page carries inside it so that it needs no network."""

import base64
import json
import re
from functools import cache
from importlib.resources import files

import jinja2
from markupsafe import Markup

_LEAFLET = "xstatic.pkg.leaflet"
_MAP_SCRIPTS = ("common", "catchments", "basemap", "streets", "labels", "depots", "legend", "map")


def asset(name: str) -> str:
    return (files(__package__) / "assets" / name).read_text(encoding="utf-8")


def _packaged(package: str, name: str) -> str:
    source = (files(package) / "data" / name).read_text(encoding="utf-8")
    return re.sub(r"//# sourceMappingURL=\S+", "", source)


def _leaflet_image(name: str) -> str:
    image = (files(_LEAFLET) / "data" / "images" / name).read_bytes()
    return "data:image/png;base64," + base64.b64encode(image).decode("ascii")


@cache
def map_head() -> Markup:
    """Leaflet and our own map code, for the head of a page."""
    style = re.sub(
        r"url\(images/([\w.-]+)\)",
        lambda found: f"url({_leaflet_image(found[1])})",
        _packaged(_LEAFLET, "leaflet.css"),
    )
    # The pin of a marker that a user adds.
    images = {
        "iconUrl": "marker-icon.png",
        "iconRetinaUrl": "marker-icon-2x.png",
        "shadowUrl": "marker-shadow.png",
    }
    pin = json.dumps({option: _leaflet_image(name) for option, name in images.items()})
    scripts = [
        _packaged(_LEAFLET, "leaflet.js"),
        f"L.Marker.mergeOptions({{icon: L.icon({{...L.Icon.Default.prototype.options, ...{pin}}})}});",
        *(asset(f"{name}.js") for name in _MAP_SCRIPTS),
    ]
    return Markup(
        f"<style>{style}{asset('map.css')}</style>" + "".join(f"<script>{each}</script>" for each in scripts)
    )


def jquery() -> str:
    return f"<script>{_packaged('xstatic.pkg.jquery', 'jquery.min.js')}</script>"


@cache
def _environment() -> jinja2.Environment:
    environment = jinja2.Environment(
        loader=jinja2.PackageLoader(__package__),
        autoescape=True,
        undefined=jinja2.StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
    )
    environment.globals.update(asset=lambda name: Markup(asset(name)), map_head=map_head)
    return environment


def render(template: str, **values: object) -> str:
    """Fill a template. Every value is escaped unless it is ``Markup``."""
    return _environment().get_template(template).render(values)
