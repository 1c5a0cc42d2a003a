"""XML from other people's files."""

from xml.etree import ElementTree

from mortss.errors import DataError


class _WithoutDoctype(ElementTree.TreeBuilder):
    def doctype(self, name: str, pubid: str | None, system: str | None) -> None:
        raise DataError("This XML has a document type, which could define entities or refer to other files. Remove it.")


def parse_xml(raw: bytes) -> ElementTree.Element:
    try:
        return ElementTree.fromstring(raw, ElementTree.XMLParser(target=_WithoutDoctype()))
    except DataError:
        raise
    except (ElementTree.ParseError, LookupError, ValueError) as error:
        raise DataError(f"This is not well-formed XML, or it is cut short ({error}).") from None
