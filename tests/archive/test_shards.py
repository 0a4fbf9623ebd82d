"""A run says what it leaves to others, and the report says what nobody has done."""

import threading

import pytest

from staffjax._src.apps.archive.inputs.find import find_archive
from staffjax._src.apps.archive.inputs.selection import Shard
from staffjax._src.apps.archive.running.runner import run_archive
from staffjax._src.apps.cli.main import run
from staffjax._src.pipeline.registry import load_method
from tests.archive.folders import add_page, records, remove


@pytest.fixture
def scans(tmp_path):
  for number in range(6):
    add_page(tmp_path / f"scans/{number}.png")
  add_page(tmp_path / "scans/book.pdf", pages=3)
  return tmp_path / "scans"


@pytest.fixture
def gaps(tmp_path, capsys):
  def gaps():
    capsys.readouterr()
    assert run(["report", str(tmp_path / "out"), "--previews=0"]) == 0
    lines = capsys.readouterr().out.splitlines()[:-1]
    html = (tmp_path / "out/report.html").read_text()
    assert all(line in html for line in lines) and ("not complete" in html) == bool(lines)
    return [line.partition(":")[0].replace(f"{tmp_path}/", "") for line in lines]

  return gaps


def test_a_task_of_an_array_says_what_it_took_and_can_take_all(
  scans, tmp_path, capsys, monkeypatch
):
  monkeypatch.setenv("SLURM_ARRAY_TASK_ID", "1")
  monkeypatch.setenv("SLURM_ARRAY_TASK_COUNT", "3")
  assert remove(scans, tmp_path / "out") == 0
  said, left = capsys.readouterr(), 9 - len(records(tmp_path / "out"))
  why = "shard 1/3, because this is a task of a Slurm job array"
  assert why in said.err and f"{left - 2} pages, and about 2 in 3 pages of 1 PDF" in said.err
  assert why in said.out and f"It left {left} pages to other shards" in said.out

  assert remove(scans, tmp_path / "all", "--shard=none") == 0
  assert len(records(tmp_path / "all")) == 9 and "shard" not in capsys.readouterr().out


def test_the_report_names_missing_and_unfinished_shards(scans, tmp_path, gaps):
  out, stop = tmp_path / "out", threading.Event()
  stop.set()
  run_archive(find_archive([scans], out), load_method("lth"), shard=Shard(1, 4), stop=stop)
  remove(scans, out, "--shard=0/4")
  assert gaps() == ["Shards 2/4, 3/4 of scans are missing", "Shard 1/4 of scans is unfinished"]
  remove(scans, out, "--shard=0/2")
  assert gaps() == ["Shard 1/2 of scans is missing"]
  remove(scans, out, "--shard=1/2")
  assert gaps() == []
  remove(scans, out, "--shard=5/40")
  assert gaps() == ["Shards 0/40 to 4/40, 6/40 to 39/40 of scans are missing"]
  remove(scans, out)
  assert gaps() == []


def test_tasks_that_each_got_a_box_of_their_own_do_not_add_up(tmp_path, gaps):
  for task in (0, 1):
    add_page(tmp_path / f"box{task}/{task}.pdf", pages=2)
    remove(tmp_path / f"box{task}", tmp_path / "out", f"--shard={task}/2")
  assert gaps() == ["Shard 1/2 of box0 is missing", "Shard 0/2 of box1 is missing"]
