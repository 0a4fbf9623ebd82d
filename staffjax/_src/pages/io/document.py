"""What every reader of files offers."""

from typing import Protocol

from staffjax._src.pages.page import Page


class Document(Protocol):
  """An open file of one or more pages, counted from 0."""

  @property
  def rendered(self) -> bool:
    """Whether the `dpi` it was opened with can affect its pages."""

  def __len__(self) -> int: ...

  def area(self, index: int) -> int:
    """The pixels that `read` will decode, from the header. A PDF may only estimate them."""

  def read(self, index: int) -> Page: ...

  def close(self) -> None: ...
