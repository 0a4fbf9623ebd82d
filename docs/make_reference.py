"""Writes docs/api.md from the docstrings of the public names.

python docs/make_reference.py
"""

import inspect
import pathlib
import re
import textwrap
from collections.abc import Iterator
from typing import Any

import staffjax

TARGET = pathlib.Path(__file__).with_name("api.md")
_HEAD = """# API reference

Written from the docstrings by `docs/make_reference.py`. See also [Python](python.md)."""
_SECTION = re.compile(r"^(Args|Attributes|Returns|Raises):\n", re.MULTILINE)
_NOT_PUBLIC = {"Example": ("files", "load", "classes", "variant")}


def reference() -> str:
  names = sorted(set(staffjax.__all__) - {"nn"}, key=lambda name: (name[0].isupper(), name))
  parts = [_HEAD]
  for name in names:
    parts += _entry(f"staffjax.{name}", getattr(staffjax, name), "##")
  parts += ["## `staffjax.nn`", *_prose(staffjax.nn)]
  for name in staffjax.nn.__all__:
    parts += _entry(f"staffjax.nn.{name}", getattr(staffjax.nn, name), "###")
  return "\n\n".join(parts) + "\n"


def _entry(name: str, thing: Any, level: str) -> Iterator[str]:
  yield f"{level} `{name}`"
  if inspect.isfunction(thing) or ".nn." in name:
    call = _call(name, thing if inspect.isfunction(thing) else thing.__init__)
    yield f"```text\n{textwrap.fill(call, 100, subsequent_indent='  ')}\n```"
  yield from _prose(thing)
  classes = [c for c in reversed(getattr(thing, "__mro__", ())) if "staffjax" in c.__module__]
  for member, value in {key: value for c in classes for key, value in vars(c).items()}.items():
    function = getattr(value, "__func__", value)
    shown = not member.startswith("_") or member == "__call__"
    described = inspect.isfunction(function) or inspect.isdatadescriptor(value)
    if shown and (described or hasattr(value, "attrname")) and function.__doc__:
      yield f"**`{_call(member, function) if inspect.isfunction(function) else member}`**"
      yield from _prose(function)


def _call(name: str, function: Any) -> str:
  """Without annotations, which the editor shows better."""
  bare = [
    parameter.replace(annotation=inspect.Parameter.empty)
    for parameter in inspect.signature(function).parameters.values()
    if parameter.name not in ("self", "cls")
  ]
  return f"{name}{inspect.Signature(bare)}"


def _prose(thing: Any) -> Iterator[str]:
  text, *sections = _SECTION.split(inspect.cleandoc(thing.__doc__ or ""))
  if text.strip():
    yield text.strip()
  hidden = _NOT_PUBLIC.get(getattr(thing, "__name__", ""), ())
  for title, body in zip(sections[::2], sections[1::2], strict=True):
    items = [" ".join(item.split()) for item in re.split(r"\n(?=\w+: )", textwrap.dedent(body))]
    if title in ("Args", "Attributes"):
      pairs = (item.replace("|", "\\|").split(": ", 1) for item in items)
      rows = [f"| `{key}` | {meaning} |" for key, meaning in pairs if key not in hidden]
      yield "\n".join(
        [f"| {'Argument' if title == 'Args' else 'Attribute'} | |", "| --- | --- |", *rows]
      )
    else:
      yield f"{title}: {' '.join(items)}"


if __name__ == "__main__":
  TARGET.write_text(reference(), "utf-8")
