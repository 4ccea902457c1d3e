"""The XML of XDMF and VTK files, and the other files that it names."""

from collections.abc import Iterable
from pathlib import Path
from typing import Any
from xml.etree import ElementTree
from xml.parsers import expat

from pyrolpv.errors import DataError

_MOST_LISTED = 5


class _RootError(Exception):
    """Stops the parser at the root element, whose attributes it carries."""


def root_attributes(path: Path) -> dict[str, str]:
    """Those of the root element. Entities are declared before it, and are refused."""

    def refuse(name: str, *details: Any) -> None:
        raise DataError(
            f"It declares the XML entity {name!r}. Entities are never expanded or fetched: write "
            "its text in their place."
        )

    def stop(name: str, attributes: dict[str, str]) -> None:
        raise _RootError(attributes)

    parser = expat.ParserCreate()
    parser.EntityDeclHandler, parser.StartElementHandler = refuse, stop
    try:
        with path.open("rb") as file:
            parser.ParseFile(file)
    except _RootError as found:
        return found.args[0]
    return {}


def parsed(path: Path) -> ElementTree.Element:
    """The whole document. No DTD and no included file is loaded."""
    root_attributes(path)
    return ElementTree.parse(path).getroot()


def check_present(paths: Iterable[Path]) -> None:
    refuse_missing([str(path) for path in dict.fromkeys(paths) if not path.is_file()])


def refuse_missing(parts: list[str]) -> None:
    if parts:
        more = f" and {len(parts) - _MOST_LISTED:,} more" if len(parts) > _MOST_LISTED else ""
        raise DataError(
            f"Parts of it are missing: {', '.join(parts[:_MOST_LISTED])}{more}. Copy them along "
            "with it."
        )
