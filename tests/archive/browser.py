"""Drives Chromium through its debugging pipe. It can reach no host but 127.0.0.1."""

import base64
import contextlib
import json
import os
import shutil
import subprocess

CHROMIUM = shutil.which("chromium")
_FLAGS = [
  "--headless",
  "--disable-gpu",
  "--disable-quic",
  "--disable-dev-shm-usage",
  "--disable-background-networking",
  "--disable-component-update",
  "--disable-sync",
  "--no-first-run",
  "--host-resolver-rules=MAP * ~NOTFOUND, EXCLUDE 127.0.0.1",
  "--no-proxy-server",
  "--remote-debugging-pipe",
  "--window-size=1400,1000",
]
_MODIFIERS = {"Alt": 1, "Ctrl": 2, "Shift": 8}
_KEY_CODES = {"Enter": 13, "Escape": 27, "Backspace": 8, "Tab": 9}


class _Pipe:
  def __init__(self, process):
    self._process, self._unread, self._count = process, b"", 0
    self.errors = []

  def call(self, method, params, session):
    self._count += 1
    self._send({"id": self._count, "method": method, "params": params, **session})
    while True:
      while b"\0" not in self._unread:
        more = self._process.stdout.read(1 << 20)
        assert more, "Chromium has gone"
        self._unread += more
      line, _, self._unread = self._unread.partition(b"\0")
      answer = json.loads(line)
      if answer.get("method") == "Runtime.exceptionThrown":
        self.errors.append(answer["params"])
      if answer.get("method") == "Page.javascriptDialogOpening":  # "Leave this page?"
        accept = {"method": "Page.handleJavaScriptDialog", "params": {"accept": True}}
        self._send({"id": 0, **accept, "sessionId": answer["sessionId"]})
      if answer.get("id") == self._count:
        assert "result" in answer, answer
        return answer["result"]

  def _send(self, message):
    self._process.stdin.write(json.dumps(message).encode() + b"\0")


class Tab:
  """`errors` are the uncaught exceptions of all tabs of its browser."""

  def __init__(self, pipe):
    self._pipe, self._session, self.errors = pipe, {}, pipe.errors
    self._target = self.call("Target.createTarget", url="about:blank", newWindow=True)
    self._session = self.call("Target.attachToTarget", flatten=True, **self._target)
    self.call("Runtime.enable")
    self.call("Page.enable")

  def call(self, method, **params):
    return self._pipe.call(method, params, self._session)

  def another(self):
    return Tab(self._pipe)

  def close(self):
    self._pipe.call("Target.closeTarget", self._target, {})

  def open(self, place):
    """Loads a path or an address anew."""
    while self.call("Page.getFrameTree")["frameTree"]["frame"]["url"] != "about:blank":
      self.call("Page.navigate", url="about:blank")
    self.call("Page.navigate", url=place if isinstance(place, str) else place.as_uri())
    self.wait_for("location.protocol != 'about:' && document.readyState == 'complete'")

  def resize(self, width, height, scale=1):
    metrics = {"width": width, "height": height, "deviceScaleFactor": scale, "mobile": False}
    self.call("Emulation.setDeviceMetricsOverride", **metrics)

  def value(self, script):
    answer = self.call("Runtime.evaluate", expression=script, returnByValue=True, awaitPromise=True)
    assert "exceptionDetails" not in answer, answer
    return answer["result"].get("value")

  def wait_for(self, condition, seconds=60):
    self.value(f"""(async () => {{
      for (const end = performance.now() + {1000 * seconds}; !({condition}); ) {{
        if (performance.now() > end) throw {json.dumps(condition)} + " never came about";
        await new Promise((wake) => setTimeout(wake, 20));
      }}
    }})()""")

  def press(self, *keys):
    """Each is a key's name, such as "n", "Enter" or "Ctrl+z"."""
    for combination in keys:
      *held, key = combination.split("+") if len(combination) > 1 else [combination]
      event = {"key": key, "modifiers": sum(_MODIFIERS[name] for name in held)}
      event["windowsVirtualKeyCode"] = _KEY_CODES.get(key, 0)
      text = "\r" if key == "Enter" else key if len(key) == 1 and not held else ""
      self.call("Input.dispatchKeyEvent", type="keyDown", text=text, **event)
      self.call("Input.dispatchKeyEvent", type="keyUp", **event)

  def mouse(self, kind, x, y, **more):
    self.call("Input.dispatchMouseEvent", type=kind, x=x, y=y, **more)

  def drag(self, points, button="left"):
    self.mouse("mouseMoved", *points[0])
    self.mouse("mousePressed", *points[0], button=button, clickCount=1)
    for point in points[1:]:
      self.mouse("mouseMoved", *point, button=button)
    self.mouse("mouseReleased", *points[-1], button=button, clickCount=1)

  def click(self, selector):
    box = self.value(
      f"document.querySelector({json.dumps(selector)}).getBoundingClientRect().toJSON()"
    )
    assert box["width"], f"{selector} is not shown"
    self.drag([(box["x"] + box["width"] / 2, box["y"] + box["height"] / 2)])

  def screenshot(self):
    """A PNG."""
    return base64.b64decode(self.call("Page.captureScreenshot")["data"])


@contextlib.contextmanager
def open_tab(profile):
  # Chromium reads from descriptor 3 and writes to 4.
  shell = ["sh", "-c", 'exec "$@" 3<&0 4>&1 </dev/null >/dev/null 2>&1', "sh"]
  as_root = ["--no-sandbox"] if os.geteuid() == 0 else []  # The sandbox does not start then.
  command = [*shell, CHROMIUM, *_FLAGS, *as_root, f"--user-data-dir={profile}"]
  with subprocess.Popen(command, stdin=subprocess.PIPE, stdout=subprocess.PIPE, bufsize=0) as child:
    try:
      yield Tab(_Pipe(child))
    finally:
      child.terminate()
