"""XML as a stream of events with their places. Entities are refused where they are declared."""

from collections.abc import Mapping
from typing import Protocol
from xml.sax import ContentHandler, SAXParseException
from xml.sax.xmlreader import AttributesImpl

from topos.formats.source import Source
from topos.text import PlacedError


class Reader(Protocol):
    """What `scan` calls as it goes through an XML file."""

    def start(self, tag: str, attributes: Mapping[str, str], place: str) -> None:
        """An element opens at `place`, a file and line. `tag` has no namespace prefix."""

    def text(self, content: str) -> None:
        """The open element holds this text, which may come in several pieces."""

    def end(self) -> None:
        """The innermost open element closes."""


def scan(source: Source, reader: Reader) -> None:
    """Feed the XML to `reader`. Raises PlacedError if it is damaged or declares entities."""
    from defusedxml import DefusedXmlException
    from defusedxml.expatreader import create_parser

    text = source.text.lstrip()  # XML allows nothing before its declaration
    skipped = source.text.count("\n", 0, len(source.text) - len(text))
    parser = create_parser()

    def place() -> str:
        return f"{source}:{(parser.getLineNumber() or 1) + skipped}"

    class Events(ContentHandler):
        def startElement(self, name: str, attrs: AttributesImpl) -> None:
            reader.start(name.rpartition(":")[2], dict(attrs.items()), place())

        def endElement(self, name: str) -> None:
            reader.end()

        def characters(self, content: str) -> None:
            reader.text(content)

    parser.setContentHandler(Events())
    try:
        parser.feed(text)
        parser.close()
    except SAXParseException as error:
        problem = f"the XML is damaged or cut short: {error.getMessage()}"
        raise PlacedError(f"{source}:{(error.getLineNumber() or 1) + skipped}", problem) from None
    except DefusedXmlException:
        problem = "XML entities and external references are refused; remove the DOCTYPE"
        raise PlacedError(place(), problem) from None
