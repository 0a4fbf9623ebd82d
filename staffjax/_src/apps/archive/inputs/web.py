"""Turns a URL into pages: one image or PDF, a IIIF book, or a collection of books."""

import dataclasses
import pathlib
import posixpath
import re
import secrets
import urllib.parse
from collections.abc import Iterator, Sequence

from staffjax._src.apps.archive.inputs.sources import Batch, Source
from staffjax._src.apps.archive.manifest import CanvasMetadata, History
from staffjax._src.apps.archive.naming import Namer, digest, slug
from staffjax._src.apps.remote.addresses import is_web, without_password
from staffjax._src.apps.remote.iiif import fields, presentation
from staffjax._src.apps.remote.iiif.download import download
from staffjax._src.apps.remote.iiif.fields import Node
from staffjax._src.apps.remote.iiif.presentation import Canvas, Picture
from staffjax._src.apps.remote.iiif.service import has_login
from staffjax._src.apps.remote.web import (
  JSON_FIRST,
  MAX_JSON_BYTES,
  Reply,
  Web,
  WebError,
  parse_json,
)
from staffjax._src.pages.io import formats, limits
from staffjax._src.pages.io.names import printable
from staffjax._src.pages.io.read import unreadable
from staffjax._src.system.errors import InputError

MAX_FILE_BYTES = 4 << 30
_DEEPEST_COLLECTION = 16
_MAX_DOCUMENTS = 100_000
_IMAGE_REQUEST = re.compile(r"/([^/]+)/[^/]+/[^/]+/!?[\d.]+/(?:default|native|color|gray|bitonal)")


@dataclasses.dataclass(frozen=True)
class WebFile:
  """`fetched` is a copy that was made to see what the address holds, and its version."""

  web: Web
  url: str
  fetched: tuple[pathlib.Path, str] | None = None

  @property
  def file_name(self) -> str:
    path = without_password(self.url).partition("#")[0].partition("?")[0].rstrip("/")
    # Every image of a IIIF server is called default.jpg.
    request = _IMAGE_REQUEST.search(path)
    name = urllib.parse.unquote(request[1] if request else posixpath.basename(path))
    name = re.sub(r'[\0-\x1f/\\:*?"<>|]', "_", name)
    return name.encode(errors="replace")[-150:].decode(errors="ignore").lstrip(". ") or "page"

  def is_still(self, version: str) -> bool:
    return not self.fetched and self.web.is_unchanged(self.url, version)

  def download(self, path: pathlib.Path) -> tuple[str, str]:
    if self.fetched:
      self.fetched[0].replace(path)
      return self.fetched[1], ""
    with path.open("wb") as file:
      reply = self.web.fetch(self.url, file, public_only=False, max_bytes=MAX_FILE_BYTES)
    return reply.version, ""


@dataclasses.dataclass(frozen=True)
class CanvasPicture:
  """Its address stands for its content: asking after every finished page would not be polite."""

  web: Web
  canvas: Canvas
  public_only: bool
  file_name: str

  def is_still(self, version: str) -> bool:
    return version == self._version

  def download(self, path: pathlib.Path) -> tuple[str, str]:
    notes = [download(self.web, self.canvas.picture, path, public_only=self.public_only)]
    if self.canvas.pictures > 1:
      notes.append(f"the canvas shows {self.canvas.pictures} images, and this is the largest")
    if self.canvas.media:
      notes.append(_passed_over(self.canvas))
    return self._version, "; ".join(filter(None, notes))

  @property
  def _version(self) -> str:
    picture = self.canvas.picture
    further = filter(None, ["mirrored" * picture.mirrored, picture.stylesheet])
    parts = picture.service or picture.image, picture.region, str(picture.turn), *further
    return digest(" ".join(parts))[:32]


@dataclasses.dataclass(kw_only=True)
class WebLister:
  """Takes each book once, however many collections hold it."""

  web: Web
  namer: Namer
  history: History
  pages: Sequence[range]
  scratch: pathlib.Path
  _seen: set[str] = dataclasses.field(default_factory=set)

  def batches(self, address: str) -> Iterator[Batch]:
    shown = without_password(address)
    try:
      found = self._look(address) if is_web(address) else _read_saved(address)
      if isinstance(found, WebFile):
        yield Batch([Source(shown, self.namer.names([found.file_name])[0], found)])
      elif address not in self._seen:
        document, reply = found
        shown = shown if is_web(address) else reply.url
        self._seen |= {address, reply.url}
        # The digest keeps two books called "Graduale" apart, even in separate commands.
        name = slug(fields.label(document.get("label")), digest(shown.split("://")[-1])[:8])
        yield from self._document(document, reply, shown, name, ())
    except InputError as error:
      yield Batch(failure=error)

  def _look(self, url: str) -> WebFile | tuple[Node, Reply]:
    extension = posixpath.splitext(url.partition("?")[0])[1]
    if formats.EXTENSIONS.fullmatch(extension) or self.history.downloaded(without_password(url)):
      return WebFile(self.web, url)
    path = self.scratch / f"{secrets.token_hex(8)}.download"
    most = MAX_JSON_BYTES if extension.lower().startswith(".json") else MAX_FILE_BYTES
    with path.open("w+b") as file:
      reply = self.web.fetch(url, file, public_only=False, max_bytes=most, accept=JSON_FIRST)
      file.seek(0)
      content = file.read(formats.HEAD_BYTES)
      if not formats.is_json(content) and formats.sniff(content):
        return WebFile(self.web, url, (path, reply.version))
      content += file.read(MAX_JSON_BYTES)
    path.unlink()
    if not formats.is_json(content):
      raise WebError(url, "it is no image, PDF or IIIF manifest, but perhaps a viewer's web page")
    return parse_json(url, content), reply

  def _document(
    self, document: Node, reply: Reply, address: str, name: str, above: tuple[str, ...]
  ) -> Iterator[Batch]:
    base = reply.url if is_web(reply.url) else fields.address(document, "")
    if presentation.is_collection(document):
      yield from self._collection(document, reply, base, name, (*above, address))
      return
    if presentation.is_manifest(document):
      canvases = presentation.canvases(document, base)
      for url in presentation.linked_sequences(document, base):
        try:
          sequence, at = self.web.fetch_json(url, public_only=reply.public_only)
          canvases = presentation.extended(canvases, presentation.canvases(sequence, at.url))
          reply = dataclasses.replace(reply, public_only=at.public_only)
        except WebError as error:
          yield Batch(failure=InputError(f"{printable(address)}, a sequence of it: {error}"))
    elif presentation.is_image_service(document):
      # A server that has a login may have redirected to a lower tier, which the download notes.
      asked = address if has_login(document) and address.endswith("/info.json") else base
      service = asked.partition("/info.json")[0].rstrip("/")
      label = urllib.parse.unquote(posixpath.basename(service))
      canvases = [Canvas(address=address, label=label, picture=Picture(service=service))]
    else:
      raise WebError(address, "it is JSON, but no IIIF manifest or collection")
    if not canvases:
      raise WebError(address, "the manifest has no canvases")
    limits.check_page_count(printable(address), len(canvases))
    digits = max(4, len(str(len(canvases))))
    chosen = [
      (index + 1, canvas)
      for index, canvas in enumerate(canvases)
      if len(canvases) == 1 or any(index in span for span in self.pages)
    ]
    notes = [
      f"{printable(address)}, canvas {number}: {_passed_over(canvas)}."
      for number, canvas in chosen
      if canvas.media and not canvas.pictures
    ]
    chosen = [(number, canvas) for number, canvas in chosen if canvas.pictures or not canvas.media]
    names = self.namer.names([f"{name}/{slug(f'{n:0{digits}}', c.label)}" for n, c in chosen])
    sources = [
      self._source(canvas, number, stem, reply.public_only, (*above, address))
      for (number, canvas), stem in zip(chosen, names, strict=True)
    ]
    yield Batch(sources, passed_over=len(notes), notes=notes)

  def _source(
    self, canvas: Canvas, number: int, name: str, public_only: bool, within: tuple[str, ...]
  ) -> Source:
    picture = canvas.picture
    metadata = CanvasMetadata(
      label=canvas.label,
      address=without_password(canvas.address),
      number=number,
      manifest=within[-1],
      collections=[*within[:-1]],
      picture={key: _for_the_record(value) for key, value in dataclasses.asdict(picture).items()},
      public_only=public_only,
    )
    remote = CanvasPicture(self.web, canvas, public_only, posixpath.basename(name))
    address = without_password(picture.service or picture.image or canvas.address)
    return Source(address, name, remote, metadata)

  def _collection(
    self, document: Node, reply: Reply, base: str, name: str, within: tuple[str, ...]
  ) -> Iterator[Batch]:
    if len(within) > _DEEPEST_COLLECTION:
      raise WebError(within[-1], f"its collections lie more than {_DEEPEST_COLLECTION} deep")
    number = 0
    following = document.get("first")  # Version 2 may spread a collection over several documents.
    while True:
      members = presentation.members(document)
      digits = max(4, len(str(max(len(members), fields.count(document.get("total"))))))
      for member in members:
        number += 1
        inner = f"{name}/{slug(f'{number:0{digits}}', fields.label(member.get('label')))}"
        yield from self._member(member, reply, base, inner, within)
      url = fields.address(fields.first(following), base)
      if not url or not self._is_new(url):
        return
      document, reply = self.web.fetch_json(url, public_only=reply.public_only)
      base, following = reply.url, document.get("next")

  def _member(
    self, member: Node, reply: Reply, base: str, name: str, within: tuple[str, ...]
  ) -> Iterator[Batch]:
    url = fields.address(member, base)
    if url and not self._is_new(url):
      return
    shown = without_password(url) or f"{within[-1]}#{posixpath.basename(name)}"
    try:
      embedded = presentation.is_collection(member) and presentation.members(member)
      if url and not embedded:
        member, reply = self.web.fetch_json(url, public_only=reply.public_only)
        if reply.url != url and not self._is_new(reply.url):
          return
      yield from self._document(member, reply, shown, name, within)
    except InputError as error:
      yield Batch(failure=error, failed=Source(shown, name, WebFile(self.web, url)))

  def _is_new(self, url: str) -> bool:
    if len(self._seen) > _MAX_DOCUMENTS:
      raise WebError(url, f"it comes after {_MAX_DOCUMENTS:,} other manifests and collections")
    new = url not in self._seen
    self._seen.add(url)
    return new


def _passed_over(canvas: Canvas) -> str:
  return f"its {' and '.join(canvas.media)} {'are' if canvas.media[1:] else 'is'} passed over"


def _for_the_record(value: object) -> object:
  """As it will be read back from JSON, and without a password."""
  if isinstance(value, tuple):
    return [*value]
  return without_password(value) if isinstance(value, str) else value


def _read_saved(path: str) -> tuple[Node, Reply]:
  file = pathlib.Path(path)
  try:
    return parse_json(path, file.read_bytes()), Reply(str(file.absolute()), False, "")
  except OSError as error:
    raise unreadable(file, error) from error
