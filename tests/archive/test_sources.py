import os

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from staffjax._src.apps.archive.inputs.find import find_archive
from staffjax._src.apps.archive.inputs.selection import Shard, parse_pages
from staffjax._src.apps.archive.inputs.sources import Source
from staffjax._src.apps.archive.naming import Namer
from staffjax._src.system.errors import UsageError
from tests.archive.folders import add_page, remove


def names(inputs, out):
  return sorted(source.name for source in find_archive(inputs, out).sources)


def test_a_walk_takes_pages_and_passes_over_the_rest(tmp_path):
  root = tmp_path / "archive"
  pages = ["a.PNG", "Бах/Op. 3 no 2", "Бах/misnamed.dat"]
  for name in [*pages, ".hidden.png", ".git/b.png", "@eaDir/a.png", "a.thm", "out/c.png"]:
    add_page(root / name, kind="PNG")
  (root / "a.xml").write_text("<mets/>")
  (root / "books.zip").write_bytes(b"PK\3\4 %PDF-1.4")
  os.mkfifo(root / "pipe")
  remove(root / "a.PNG", root / "earlier run")
  assert names([root], root / "out") == ["a", "Бах/Op. 3 no 2", "Бах/misnamed"]
  assert find_archive([root], root / "out").passed_over == 4


def test_links_are_followed_once_and_never_upward(tmp_path):
  root = tmp_path / "archive"
  for name in ("archive/real/a.png", "elsewhere/b.png", "neighbour/c.png", "out/sub/d.png"):
    add_page(tmp_path / name)
  links = {"alias": "real", "far": "../elsewhere", "up": "..", "real/loop": "..", "self": "self"}
  for name, target in (links | {"results": "../out/sub"}).items():
    (root / name).symlink_to(target)
  assert names([root], tmp_path / "out") == ["far/b", "real/a"]


def test_volumes_with_like_names_keep_their_folders(tmp_path):
  for name in ("one/1.png", "one/2.png", "two/1.png"):
    add_page(tmp_path / name)
  inputs = [tmp_path / "one", tmp_path / "two", tmp_path / "two/../one/2.png"]
  assert names(inputs, tmp_path / "out") == ["one/1", "one/2", "two/1"]


def test_names_keep_their_extension_only_where_they_would_clash():
  files = ["a.png", "a.jpg", "b.tif", "book.pdf", "book.p0001.png", "scan.001", "x/a.png"]
  wanted = ["a.png", "a.jpg", "b", "book", "book.p0001.png", "scan.001", "x/a"]
  assert Namer().names(files) == wanted


@pytest.mark.slow
@settings(max_examples=200)
@given(st.lists(st.from_regex(r"[aA](\.png|\.pdf|\.p0001){0,3}", fullmatch=True), unique=True))
def test_no_two_pages_ever_share_a_name(files):
  chosen = Namer().names(files)
  pages = [Source("", name).page_name(0, count).lower() for name in chosen for count in (1, 2)]
  assert len(set(pages)) == len(pages)
  assert Namer().names(files[::-1]) == chosen[::-1]


def test_page_ranges_count_from_one():
  spans = parse_pages("1, 4-5,9-")
  assert [i + 1 for i in range(11) if any(i in span for span in spans)] == [1, 4, 5, 9, 10, 11]


def slurm(**values):
  return Shard.of_slurm_array({f"SLURM_ARRAY_TASK_{k}": str(v) for k, v in values.items()})


def test_a_slurm_array_may_start_anywhere_but_not_have_holes():
  assert slurm() == Shard(0, 1)
  assert slurm(ID=4, COUNT=4, MIN=1, MAX=4, STEP=1) == Shard(3, 4)
  assert slurm(ID=20, COUNT=3, MIN=10, MAX=30, STEP=10) == Shard(1, 3)
  with pytest.raises(UsageError, match="--shard"):
    slurm(ID=1, COUNT=3, MIN=1, MAX=7, STEP=1)
