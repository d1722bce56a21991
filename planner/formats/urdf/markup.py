"""XML, read so that nothing is fetched and no entity is expanded."""

from typing import Any, NoReturn
from xml.etree.ElementTree import Element, TreeBuilder
from xml.parsers import expat

from planner.checks import InputError

XACRO = "is a xacro file; expand it first, with `xacro robot.urdf.xacro > robot.urdf`"


def parse(text: str, root: str) -> Element:
    """The document's top element, which must be a `root`. Namespaces are left as plain text."""
    builder, parser = TreeBuilder(), expat.ParserCreate()
    parser.StartDoctypeDeclHandler = _refuse_doctype  # only a DTD can declare entities
    parser.StartElementHandler, parser.EndElementHandler = builder.start, builder.end
    parser.CharacterDataHandler, parser.buffer_text = builder.data, True
    body = text.lstrip()
    try:
        parser.Parse(body, True)
    except expat.ExpatError as error:
        line = error.lineno + text.count("\n", 0, len(text) - len(body))
        raise InputError(f"line {line}: is not XML ({expat.ErrorString(error.code)})") from None
    top = builder.close()
    if any(element.tag.startswith("xacro:") for element in top.iter()):
        raise InputError(XACRO)
    if top.tag != root:
        raise InputError(f"expected a <{root}> at the top, got <{top.tag:.60}>")
    return top


def attribute(element: Element, key: str) -> str:
    """The text of an attribute that must be there."""
    text = element.get(key, "").strip()
    if not text:
        raise InputError(f"<{element.tag}> has no `{key}`")
    if "${" in text or "$(" in text:
        raise InputError(f"{text:.60}: this {XACRO}")
    return text


def _refuse_doctype(*_: Any) -> NoReturn:
    raise InputError("has a <!DOCTYPE>, which is never read; remove it and expand its entities")
