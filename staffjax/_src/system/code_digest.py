"""A digest of source code, for caches of what that code makes."""

import ast
import functools
import hashlib
import pathlib

_ROOT = pathlib.Path(__file__).parents[3]
_DOCUMENTED = ast.Module | ast.ClassDef | ast.FunctionDef


@functools.cache
def code_digest(module: str, package: str = "", root: pathlib.Path = _ROOT) -> str:
  """Of a module, and of those in `package` that it imports, directly or not.

  Comments, docstrings and layout do not count.
  """
  sources, waiting = {}, [module]
  while waiting:
    name = waiting.pop()
    path = root.joinpath(*name.split(".")).with_suffix(".py")
    if name in sources or not path.is_file():
      continue
    tree = ast.parse(path.read_bytes())
    for node in ast.walk(tree):
      if isinstance(node, _DOCUMENTED) and ast.get_docstring(node) is not None:
        del node.body[0]
      if (
        package and isinstance(node, ast.ImportFrom) and f"{node.module}.".startswith(f"{package}.")
      ):
        waiting += [str(node.module), *(f"{node.module}.{alias.name}" for alias in node.names)]
    sources[name] = ast.unparse(tree)
  return hashlib.sha256(repr(sorted(sources.items())).encode()).hexdigest()[:16]
