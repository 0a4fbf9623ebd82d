"""What the XML formats share."""

from xml.etree import ElementTree
from xml.etree.ElementTree import Element


def add(parent: Element, tag: str, text: object = None, /, **attributes: object) -> Element:
  """Appends a child. Text and attributes are escaped when the document is serialised."""
  child = ElementTree.SubElement(parent, tag, {k: str(v) for k, v in attributes.items()})
  child.text = None if text is None else str(text)
  return child


def serialise(root: Element) -> bytes:
  ElementTree.indent(root)
  return ElementTree.tostring(root, "utf-8", xml_declaration=True) + b"\n"
