"""A method for workers that misbehave, and ways to watch a cluster."""

import os
import time

import psutil

from staffjax._src.classical.method import ClassicalMethod


class Scripted(ClassicalMethod):
  """`lth`, but "held" waits while the file `gate` exists, and "poison" kills its process.

  Its second kill opens the gate.
  """

  def __init__(self, gate=None):
    super().__init__("lth")
    self.gate = gate

  def separate(self, page, **options):
    if "poison" in page.name:
      time.sleep(0.5)  # So that it takes another page with it.
      killed = self.gate.with_name("killed")
      if killed.exists():
        self.gate.unlink(missing_ok=True)
      killed.touch()
      os._exit(1)
    if "held" in page.name and self.gate:
      self.gate.with_name(f"{os.getpid()}.holder").touch()
      wait_until(lambda: not self.gate.exists())
    return super().separate(page, **options)


def wait_until(condition, seconds=90):
  deadline = time.monotonic() + seconds
  while not (found := condition()):
    assert time.monotonic() < deadline, "waited in vain"
    time.sleep(0.05)
  return found


def listens_on(cluster):
  tops = [psutil.Process(process.pid) for process in cluster.processes]
  everyone = [each for top in tops for each in (top, *top.children(recursive=True))]
  sockets = (socket for each in everyone for socket in each.net_connections())
  return {socket.laddr.ip for socket in sockets if socket.status == psutil.CONN_LISTEN}
