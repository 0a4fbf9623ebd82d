"""Drives Chromium through its debugging pipe, with no network."""

import contextlib
import json
import shutil
import subprocess

CHROMIUM = shutil.which("chromium")
_FLAGS = [
  "--headless",
  "--no-sandbox",  # The sandbox does not start as root, as in a container.
  "--disable-gpu",
  "--disable-dev-shm-usage",
  "--disable-background-networking",
  "--disable-component-update",
  "--host-resolver-rules=MAP * ~NOTFOUND",
  "--no-proxy-server",
  "--remote-debugging-pipe",
  "--window-size=1400,1000",
]


class Tab:
  def __init__(self, process):
    self._process, self._session, self._unread, self._count = process, {}, b"", 0
    self.errors = []
    target = self.call("Target.createTarget", url="about:blank")
    self._session = self.call("Target.attachToTarget", flatten=True, **target)
    self.call("Runtime.enable")

  def call(self, method, **params):
    self._count += 1
    message = {"id": self._count, "method": method, "params": params, **self._session}
    self._process.stdin.write(json.dumps(message).encode() + b"\0")
    while True:
      while b"\0" not in self._unread:
        more = self._process.stdout.read(65536)
        assert more, "Chromium has gone"
        self._unread += more
      line, _, self._unread = self._unread.partition(b"\0")
      answer = json.loads(line)
      if answer.get("method") == "Runtime.exceptionThrown":
        self.errors.append(answer["params"])
      if answer.get("id") == self._count:
        return answer["result"]

  def open(self, path):
    self.call("Page.navigate", url=path.as_uri())
    self.wait_for("location.protocol == 'file:' && document.readyState == 'complete'")

  def value(self, script):
    answer = self.call("Runtime.evaluate", expression=script, returnByValue=True, awaitPromise=True)
    assert "exceptionDetails" not in answer, answer
    return answer["result"].get("value")

  def wait_for(self, condition):
    self.value(f"""(async () => {{
      for (let tries = 0; !({condition}); tries++) {{
        if (tries > 1500) throw "it never came about";
        await new Promise((wake) => setTimeout(wake, 20));
      }}
    }})()""")


@contextlib.contextmanager
def open_tab(profile):
  # Chromium reads from descriptor 3 and writes to 4.
  shell = ["sh", "-c", 'exec "$@" 3<&0 4>&1 </dev/null >/dev/null 2>&1', "sh"]
  command = [*shell, CHROMIUM, *_FLAGS, f"--user-data-dir={profile}"]
  with subprocess.Popen(command, stdin=subprocess.PIPE, stdout=subprocess.PIPE, bufsize=0) as child:
    try:
      yield Tab(child)
    finally:
      child.terminate()
