"""The polygons of a KML document. Longitude comes first. Links are not followed."""

import re
from collections.abc import Iterator
from xml.etree.ElementTree import Element, ParseError

from defusedxml import DefusedXmlException
from defusedxml.ElementTree import fromstring

from covey.common.arrays import Array
from covey.common.syntax import cure_for
from covey.formats.maps.shapes import NESTING_MAX, Area, MapError, ring, too_deep

_TAGS_MAX = 500_000


def kml_areas(text: str) -> list[Area]:
    if text.count("<") > _TAGS_MAX:
        raise MapError(f"is over the limit of {_TAGS_MAX:,} tags; export only the arena")
    try:
        root = fromstring(text.lstrip(), forbid_dtd=True)
    except DefusedXmlException:
        raise MapError("has a DOCTYPE, and covey expands no entities; remove it") from None
    except ParseError as error:
        raise MapError(
            f"is not valid XML: {error}; {cure_for(text.lstrip(), str(error))}"
        ) from None
    return list(_areas(root, "", 0))


def _areas(element: Element, name: str, depth: int) -> Iterator[Area]:
    if depth > NESTING_MAX:
        raise too_deep()
    tag = element.tag.rpartition("}")[2]
    if tag == "Placemark":
        name = element.findtext("{*}name", "").strip()
    if tag != "Polygon":
        for child in element:
            yield from _areas(child, name, depth + 1)
        return
    outlines = _rings(element, "outerBoundaryIs")
    if len(outlines) != 1:
        raise MapError("has a Polygon without outerBoundaryIs/LinearRing/coordinates; give it one")
    yield Area(name, outlines[0], [*_rings(element, "innerBoundaryIs")])


def _rings(polygon: Element, boundary: str) -> list[Array]:
    found = polygon.findall(f"{{*}}{boundary}/{{*}}LinearRing")
    return [_corners(each.findtext("{*}coordinates", "")) for each in found]


def _corners(text: str) -> Array:
    # The standard allows no space beside a comma, but Google Earth does.
    return ring([_position(word) for word in re.sub(" ?, ?", ",", " ".join(text.split())).split()])


def _position(word: str) -> list[float]:
    try:
        numbers = [float(number) for number in word.split(",")]
    except ValueError:
        numbers = []
    if len(numbers) not in (2, 3):
        raise MapError(f"{word[:60]!r} is no position; write longitude,latitude[,altitude]")
    return numbers
