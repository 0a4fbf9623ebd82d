"""A library's web server on loopback, with IIIF manifests and image services."""

import contextlib
import dataclasses
import http.server
import io
import json
import sys
import threading
import time
import urllib.parse

from PIL import Image

from tests.io.drawn import ink, score


def page(shift=0):
  return Image.fromarray(ink(score(shift=shift)))


def encoded(image, kind="PNG"):
  file = io.BytesIO()
  image.save(file, kind)
  return file.getvalue()


class Server(http.server.ThreadingHTTPServer):
  """Silent when a client hangs up. The traceback would land in whichever test is running then."""

  def handle_error(self, request, client_address):
    if not isinstance(sys.exception(), OSError):
      super().handle_error(request, client_address)


def trickle(handler, start):
  """Sends `start`, then a byte at a time until the client hangs up, or for 30 s."""
  handler.close_connection = True
  handler.wfile.write(start)
  for _ in range(1500):
    handler.wfile.write(b"0")
    time.sleep(0.02)
  raise ConnectionError


@dataclasses.dataclass
class Service:
  """It answers only what its version and level allow, and sends PNG whatever the extension.

  `cap` is the widest reply, whether or not `info` declares it.
  """

  image: Image.Image
  version: int = 3
  level: int = 1
  info: dict = dataclasses.field(default_factory=dict)
  cap: int = 10_000
  has_whole: bool = True

  def describe(self):
    width, height = self.image.size
    context = f"http://iiif.io/api/image/{self.version}/context.json"
    common = {"@context": context, "width": width, "height": height}
    if self.version == 3:
      return common | {"type": "ImageService3", "profile": f"level{self.level}"} | self.info
    limits = {key: value for key, value in self.info.items() if key.startswith("max")}
    profile = [f"http://iiif.io/api/image/2/level{self.level}.json", limits]
    return common | {"profile": profile} | {k: v for k, v in self.info.items() if k not in limits}

  def answer(self, region, size, rotation, name):
    image = self.image
    if name != "default.jpg" and (name, self.level) != ("default.png", 2):
      return 400
    if region != "full":
      x, y, width, height = map(int, region.split(","))
      if x + width > image.width or y + height > image.height:
        return 400
      if not self.level and "tiles" not in self.info:
        return 404
      image = image.crop((x, y, x + width, y + height))
    if size in ("max", "full"):
      if size == "full" and self.version == 3:
        return 400
      if not self.level and (region != "full" or not self.has_whole):
        return 404
      width = min(image.width, self.cap)
    else:
      if not self.level and size.endswith(",") != (self.version == 2):
        return 404
      width = int(size.split(",")[0])
      if width > self.cap:
        return 400
    return encoded(image.resize((width, -(-image.height * width // image.width))))


class Library:
  """Attributes:
  files: By path: bytes, JSON, a status, (status, headers, body), or a list of them to use in turn.
    A function is given the request's handler, and returns one of these.
  """

  def __init__(self, port):
    self.url = f"http://127.0.0.1:{port}"
    self.files, self.services, self.requests = {}, {}, []
    self.on_request = lambda handler: None

  def add(self, path, content):
    self.files[path] = content
    return self.url + path

  def image(self, service, version=3):
    """The body of an annotation, with a thumbnail for its plain image."""
    path = f"/iiif/ark%3A%2F{len(self.services)}"
    self.services[path] = service
    small = self.add(f"{path}.png", encoded(service.image.reduce(4)))
    link = {"id": self.url + path, "type": "ImageService3"}
    if service.version == 2:
      link = {"@id": self.url + path, "profile": "http://iiif.io/api/image/2/level1.json"}
    login = {"@id": f"{self.url}/login", "profile": "http://iiif.io/api/auth/1/login"}
    if version == 2:
      return {"@id": small, "@type": "dctypes:Image", "service": link}
    return {"id": small, "type": "Image", "service": [login, link]}

  def plain(self, image):
    return {"id": self.add(f"/plain/{len(self.files)}.png", encoded(image)), "type": "Image"}

  def book(self, bodies, labels=None, version=3, path="/book/manifest.json"):
    canvases = []
    for number, body in enumerate(bodies, 1):
      address, label = f"{self.url}/canvas/{number}", labels[number - 1] if labels else "folio"
      if version == 2:
        canvases.append({"@id": address, "label": label, "images": [{"resource": body}]})
      else:
        painting = {"type": "Annotation", "motivation": "painting", "body": body, "target": address}
        items = [{"type": "AnnotationPage", "items": [painting]}]
        canvases.append({"id": address, "label": {"none": [label]}, "items": items})
    if version == 2:
      sequences = [{"canvases": canvases}, {"canvases": canvases[::-1]}]
      return self.add(path, {"@type": "sc:Manifest", "label": "Graduale", "sequences": sequences})
    return self.add(path, {"type": "Manifest", "label": {"la": ["Graduale"]}, "items": canvases})

  def answer(self, path):
    base, *request = path.rsplit("/", 4)
    if path.removesuffix("/info.json") in self.services and path not in self.files:
      return self.services[path.removesuffix("/info.json")].describe()
    if base in self.services and path not in self.files:
      return self.services[base].answer(*map(urllib.parse.unquote, request))
    content = self.files.get(path, 404)
    if isinstance(content, list):
      return content.pop(0) if len(content) > 1 else content[0]
    return content


@contextlib.contextmanager
def serve(tls=None):
  class Handler(http.server.BaseHTTPRequestHandler):
    def do_GET(self):
      library.requests.append((self.command, self.path))
      library.on_request(self)
      content = library.answer(self.path)
      try:
        content = content(self) if callable(content) else content
      except ConnectionError:
        return
      if isinstance(content, dict):
        content = json.dumps(content).encode()
      if not isinstance(content, tuple):
        content = (content, {}, b"") if isinstance(content, int) else (200, {}, content)
      status, headers, body = content
      with contextlib.suppress(ConnectionError):
        self.send_response(status)
        for name, value in ({"Content-Length": len(body)} | headers).items():
          if value is not None:
            self.send_header(name, str(value))
        self.end_headers()
        self.wfile.write(body if self.command == "GET" else b"")

    do_HEAD = do_GET

    def log_message(self, *arguments):
      pass

  with Server(("127.0.0.1", 0), Handler) as server:
    library = Library(server.server_port)
    if tls:
      server.socket = tls.wrap_socket(server.socket, server_side=True)
      library.url = library.url.replace("http", "https")
    threading.Thread(target=server.serve_forever, args=(0.01,), daemon=True).start()
    try:
      yield library
    finally:
      server.shutdown()


def only_canvas(library):
  return library.files["/book/manifest.json"]["items"][0]
