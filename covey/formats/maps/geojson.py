"""The polygons of a GeoJSON document (RFC 7946). Longitude comes first."""

import re
import reprlib
from collections.abc import Iterator
from typing import Any

from covey.formats.maps.shapes import NESTING_MAX, Area, MapError, listed, ring, too_deep


def geojson_areas(document: Any) -> list[Area]:
    """In the order of the file. Points and lines are passed over."""
    return list(_areas(document, "", 0))


def check_in_degrees(document: Any) -> None:
    """GeoJSON from before the RFC may name its coordinate system, and GIS programs still do."""
    match document:
        case {"crs": {"properties": {"name": str(name)}}} if not re.search(
            r"(CRS:?84h?|\b4326|\b4979)$", name
        ):
            raise MapError(
                f"is in the coordinate system {name[:60]!r}; export it as WGS 84, "
                'or write arena.units = "metres" or "degrees" to say what its numbers are'
            )


def _areas(node: Any, name: str, depth: int) -> Iterator[Area]:
    if depth > NESTING_MAX:
        raise too_deep()
    match node:
        case {"type": "FeatureCollection" | "GeometryCollection" as kind}:
            key = "features" if kind == "FeatureCollection" else "geometries"
            for member in listed(node.get(key), f"`{key}`"):
                yield from _areas(member, name, depth + 1)
        case {"type": "Feature"}:
            yield from _areas(node.get("geometry"), _name(node), depth + 1)
        case {"type": "Polygon" | "MultiPolygon" as kind}:
            coordinates = listed(node.get("coordinates"), "`coordinates`")
            for rings in filter(None, [coordinates] if kind == "Polygon" else coordinates):
                outline, *holes = map(ring, listed(rings, "a polygon"))
                yield Area(name, outline, [*holes])
        case None | {"type": "Point" | "MultiPoint" | "LineString" | "MultiLineString"}:
            pass
        case _:
            found = reprlib.repr(node.get("type", node) if isinstance(node, dict) else node)
            raise MapError(f"{found} is not GeoJSON; give a Polygon, a Feature or a collection")


def _name(feature: dict[str, Any]) -> str:
    properties = feature.get("properties")
    named = properties.items() if isinstance(properties, dict) else ()
    names = [value for key, value in named if key.lower() == "name"] + [feature.get("id")]
    return next((str(name).strip() for name in names if name and isinstance(name, str | int)), "")
