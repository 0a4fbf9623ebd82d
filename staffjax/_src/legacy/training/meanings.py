"""Up to 0.3, `default` and `open` were cascades. A request that suits only those gets them."""

import contextlib
import dataclasses
import pathlib
from collections.abc import Mapping

from staffjax._src.legacy.architectures import Cascade, Compact
from staffjax._src.pipeline.registry import load_model
from staffjax._src.system.errors import UsageError
from staffjax._src.training import recipes, workdir
from staffjax._src.training.recipe import Recipe
from staffjax._src.training.run import Request, init_of
from staffjax._src.training.task import task_of

_OLD = Cascade, Compact
_FORMER = {"default": "cascade", "open": "cascade_open"}


def as_meant(
  request: Request,
  folder: pathlib.Path | None = None,
  stages: str = "",
  swept: Mapping[str, str] | None = None,
) -> Request:
  """The request under today's names. `swept` are settings that a sweep will add."""
  changes, name = {**request.changes, **(swept or {})}, request.recipe
  former = recipes.named_recipe("cascade" if name == "default" else name)
  if not isinstance(former.network, _OLD):
    return request
  newest = recipes.named_recipe("default")
  today = newest if name == "default" else task_of(newest.network).recipes.get(name)
  old = not today or (_suits(former, changes) and not _suits(today, changes))
  if name == "default" and (old or _needs_the_cascade(request, folder, stages)):
    name, old = "cascade", True
  init = _FORMER.get(init_of(request), request.init) if old else request.init
  starts = tuple(_FORMER.get(each, each) if old else each for each in request.starts)
  return dataclasses.replace(request, recipe=name, init=init, starts=starts)


def _suits(recipe: Recipe, changes: Mapping[str, str]) -> bool:
  with contextlib.suppress(UsageError):
    return bool(recipes.changed(recipe, changes))
  return False


def _needs_the_cascade(request: Request, folder: pathlib.Path | None, stages: str) -> bool:
  if request.network or stages not in ("", "all", "1", "1-1"):
    return True
  if stages and folder and (begun := workdir.begun(folder / "stage-1")):
    return isinstance(begun.recipe.network, _OLD)
  return bool(request.init) and isinstance(load_model(request.init).architecture, _OLD)
