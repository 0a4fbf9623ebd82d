"""A small S3 endpoint on loopback, for the kinds of bucket that moto does not imitate."""

import base64
import contextlib
import dataclasses
import hashlib
import http.server
import os
import threading
import urllib.parse

from tests.archive.library import Server

SESSION = (
  "<CreateSessionResult><Credentials><AccessKeyId>made-up</AccessKeyId>"
  "<SecretAccessKey>made-up</SecretAccessKey><SessionToken>made-up</SessionToken>"
  "<Expiration>2999-01-01T00:00:00Z</Expiration></Credentials></CreateSessionResult>"
)


def use_endpoint(patch, url):
  """Leaves a client no other address to ask, and no real credentials."""
  for name in [name for name in os.environ if name.startswith("AWS_")]:
    patch.delenv(name)
  settings = {
    "AWS_ENDPOINT_URL": url,
    "AWS_ACCESS_KEY_ID": "made-up",
    "AWS_SECRET_ACCESS_KEY": "made-up",
    "AWS_DEFAULT_REGION": "us-east-1",
    "AWS_EC2_METADATA_DISABLED": "true",
    "AWS_CONFIG_FILE": os.devnull,
    "AWS_SHARED_CREDENTIALS_FILE": os.devnull,
    "BOTO_CONFIG": os.devnull,
    "no_proxy": "127.0.0.1",
  }
  for name, value in settings.items():
    patch.setenv(name, value)


def error(status, code):
  return status, {}, f"<Error><Code>{code}</Code><Message>No</Message></Error>".encode()


@dataclasses.dataclass
class Endpoint:
  """One bucket, under any name. It lists three keys at a time.

  Attributes:
    intercept: Given the request's handler and key, it may return an answer of its own.
  """

  url: str
  objects: dict = dataclasses.field(default_factory=dict)
  shuffled: bool = False
  intercept: object = lambda handler, key: None

  def answer(self, handler, body):
    path, _, query = handler.path.partition("?")
    name, _, key = urllib.parse.unquote(path[1:]).partition("/")
    query = dict(urllib.parse.parse_qsl(query, keep_blank_values=True))
    is_directory = name.endswith("--x-s3")
    if answer := self.intercept(handler, key):
      return answer
    if "session" in query:
      return 200, {}, SESSION.encode()
    if not key:
      return self.listing(query, is_directory)
    if handler.command == "DELETE":
      self.objects.pop(key, None)
      return 204, {}, b""
    if handler.command == "PUT":  # As under Object Lock.
      header = "x-amz-checksum-sha256" if is_directory else "Content-MD5"
      digest = hashlib.new("sha256" if is_directory else "md5", body).digest()
      if handler.headers[header] != base64.b64encode(digest).decode():
        return error(400, "InvalidRequest")
      self.objects[key] = body
    if key not in self.objects:
      return error(404, "NoSuchKey")
    content = self.objects[key]
    return 200, {"ETag": _tag(content)}, b"" if handler.command == "PUT" else content

  def listing(self, query, is_directory):
    prefix, start = query.get("prefix", ""), int(query.get("continuation-token", 0))
    if is_directory and ("start-after" in query or prefix[-1:] not in "/"):
      return error(400, "InvalidRequest")
    objects = dict(self.objects)
    keys = sorted(key for key in objects if key.startswith(prefix))
    keys = [key for key in keys if key > query.get("start-after", "") or self.shuffled]
    keys = [key for key in keys if "delimiter" not in query or "/" not in key[len(prefix) :]]
    keys = keys[::-1] if self.shuffled or is_directory else keys
    items = "".join(
      f"<Contents><Key>{key}</Key><Size>{len(objects[key])}</Size>"
      f"<ETag>{_tag(objects[key])}</ETag></Contents>"
      for key in keys[start : start + 3]
    )
    more = f"<IsTruncated>{str(start + 3 < len(keys)).lower()}</IsTruncated>"
    token = f"<NextContinuationToken>{start + 3}</NextContinuationToken>"
    return 200, {}, f"<ListBucketResult>{more}{token}{items}</ListBucketResult>".encode()


def _tag(content):
  return f'"{hashlib.md5(content).hexdigest()}"'


@contextlib.contextmanager
def serve():
  class Handler(http.server.BaseHTTPRequestHandler):
    protocol_version = "HTTP/1.1"
    disable_nagle_algorithm = True

    def do_GET(self):
      body = self.rfile.read(int(self.headers.get("Content-Length", 0)))
      with contextlib.suppress(ConnectionError):
        status, headers, content = endpoint.answer(self, body)
        self.send_response(status)
        for name, value in ({"Content-Length": len(content)} | headers).items():
          self.send_header(name, str(value))
        self.end_headers()
        self.wfile.write(b"" if self.command == "HEAD" else content)

    do_HEAD = do_PUT = do_DELETE = do_GET

    def log_message(self, *arguments):
      pass

  with Server(("127.0.0.1", 0), Handler) as server:
    endpoint = Endpoint(f"http://127.0.0.1:{server.server_port}")
    threading.Thread(target=server.serve_forever, args=(0.01,), daemon=True).start()
    try:
      yield endpoint
    finally:
      server.shutdown()
