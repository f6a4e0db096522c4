"""XML as a tree whose elements know their lines. Entities are refused where they are declared."""

import codecs
from collections.abc import Callable, Sequence
from typing import cast
from xml.etree import ElementTree
from xml.parsers.expat import errors
from xml.sax import ContentHandler, SAXParseException
from xml.sax.xmlreader import AttributesImpl

from topos.formats.attributes import MAX_DEPTH, too_deep
from topos.formats.source import Source
from topos.text import NAME_THE_ENCODING, PlacedError, normal

_OF_ENCODING = (
    errors.XML_ERROR_INVALID_TOKEN,
    errors.XML_ERROR_INCORRECT_ENCODING,
    errors.XML_ERROR_UNKNOWN_ENCODING,
)


class Element(ElementTree.Element):
    """Its tag has no namespace prefix, and its text no space around it."""

    place: str

    def every(self, path: str) -> list["Element"]:
        """The elements below it that `path` selects, as for `findall`."""
        return cast(list[Element], self.findall(path))

    def need(self, attribute: str) -> str:
        """The value of an attribute. Raises PlacedError if it has none."""
        if attribute not in self.attrib:
            raise PlacedError(self.place, f"<{self.tag}> lacks its {attribute}")
        return self.attrib[attribute]


Take = Callable[[Element, Sequence[Element]], bool]
"""Sees each element as it closes, and those around it from the root down.

If it returns True, the element is left out of the tree, so that memory follows the network and not
the file.
"""


def parse(source: Source, root: str, what: str, take: Take = lambda *_: False) -> Element:
    """The `root` element of a file that should be `what`. Raises PlacedError if it is damaged."""
    from defusedxml import DefusedXmlException
    from defusedxml.expatreader import create_parser

    # The parser finds the encoding, unless the user names one. Nothing may precede a declaration.
    whole = source.text if source.options.encoding else source.data.removeprefix(codecs.BOM_UTF8)
    document = whole.lstrip()
    skipped = len(whole[: len(whole) - len(document) + 1].splitlines()[1:])
    parser, builder, around = create_parser(), ElementTree.TreeBuilder(Element), list[Element]()

    def place() -> str:
        return f"{source}:{(parser.getLineNumber() or 1) + skipped}"

    class Events(ContentHandler):
        def startElement(self, name: str, attrs: AttributesImpl) -> None:
            tag = name.rpartition(":")[2]
            if not around and tag != root:
                raise PlacedError(place(), f"this is not {what}: it begins with <{tag}>")
            if len(around) == MAX_DEPTH:
                raise too_deep(place())
            attributes = {key: normal(value) for key, value in attrs.items()}
            around.append(cast(Element, builder.start(tag, attributes)))
            around[-1].place = place()

        def endElement(self, name: str) -> None:
            element = around.pop()
            builder.end(element.tag)
            element.text = normal(element.text or "").strip()
            if around and take(element, around):
                del around[-1][-1]

        def characters(self, content: str) -> None:
            builder.data(content)

    parser.setContentHandler(Events())
    try:
        parser.feed(document)
        parser.close()
    except SAXParseException as error:
        problem = f"the XML is damaged or cut short: {error.getMessage()}"
        if error.getMessage() in _OF_ENCODING:
            problem += f"; if it does not declare its encoding rightly, {NAME_THE_ENCODING}"
        raise PlacedError(place(), problem) from None
    except DefusedXmlException:
        problem = "XML entities and external references are refused; remove the DOCTYPE"
        raise PlacedError(place(), problem) from None
    except (LookupError, ValueError) as error:  # of an encoding that the parser lacks, such as GBK
        if around:
            raise
        raise PlacedError(place(), f"{error}; {NAME_THE_ENCODING}") from None
    return cast(Element, builder.close())
