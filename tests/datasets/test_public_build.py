import dataclasses
import os
import re
import shutil

import pytest

from staffjax._src.apps.cli.main import run
from staffjax._src.data.datasets.dataset import open_dataset
from staffjax._src.data.datasets.public import build, catalogue
from staffjax._src.data.datasets.public.catalogue import Entry, entries_of
from staffjax._src.data.datasets.public.conversions import CONVERSIONS
from staffjax._src.data.datasets.public.credits import CREDITS
from staffjax._src.data.datasets.public.digests import digest
from tests.datasets.mirrors import Mirrors, git

FILES = {"a/one.txt": b"one", "a/twö [2].txt": b"two", "b/three.txt": b"three"}


@pytest.fixture(autouse=True)
def mirrors(tmp_path, monkeypatch):
  # A git hook that runs the tests would point these at the project's own repository.
  for name in [name for name in os.environ if name.startswith("GIT_")]:
    monkeypatch.delenv(name)
  mirrors = Mirrors(tmp_path / "mirrors")
  for name, value in mirrors.environment.items():
    monkeypatch.setenv(name, value)
  return mirrors


@pytest.fixture
def entries(mirrors, monkeypatch):
  """Three files, which every set is made of for the length of a test."""
  source = mirrors.commit("owner/name", FILES | {"unwanted.bin": b"large"})
  listed = [
    Entry(file=f"f{n}", source=source, paths=(path,), digest=digest("blob", content))
    for n, (path, content) in enumerate(FILES.items())
  ]
  monkeypatch.setattr(catalogue, "entries_of", lambda name: listed)
  return listed


def data(tmp_path, sets="paper"):
  return run(["data", f"--out={tmp_path / 'data'}", f"--sets={sets}"])


def built(tmp_path):
  return {path.name: path.read_bytes() for path in (tmp_path / "data").rglob("f?")}


def test_builds_from_the_pinned_commit_and_names_credit_and_terms(
  entries, mirrors, tmp_path, capsys
):
  mirrors.commit("owner/name", dict.fromkeys(FILES, b"changed since"))
  assert data(tmp_path) == 0
  assert built(tmp_path) == {"f0": b"one", "f1": b"two", "f2": b"three"}
  assert [path.name for path in (tmp_path / "data").iterdir()] == ["paper"]
  out, err = capsys.readouterr()
  assert CREDITS["paper"].people in out and CREDITS["paper"].terms in out and not err


def test_fetches_neither_history_nor_unwanted_files(entries, mirrors, tmp_path):
  newer = mirrors.commit("owner/name", {"later.bin": b"later"})
  wanted = dataclasses.replace(entries[0], source=newer)
  list(build.build_set([wanted], tmp_path / "data", tmp_path / "cache"))
  folder = tmp_path / "cache/owner/name" / newer.commit
  kinds = git(folder, "cat-file", "--batch-all-objects", "--batch-check=%(objecttype)").split()
  assert (kinds.count("commit"), kinds.count("blob")) == (1, 1)


def test_resumes_without_fetching_twice(entries, mirrors, tmp_path, monkeypatch, capsys):
  def interrupted(content):
    if content == b"two":
      raise KeyboardInterrupt
    return content

  with monkeypatch.context() as patch:
    patch.setitem(CONVERSIONS, "copy", interrupted)
    assert data(tmp_path) == 130
  assert built(tmp_path) == {"f0": b"one"}
  shutil.rmtree(mirrors.root / "owner")
  assert data(tmp_path) == 0
  assert "2 built, 1 there already, 0 failed" in capsys.readouterr().out


def test_a_killed_fetch_is_no_obstacle(entries, tmp_path):
  left = tmp_path / f"data/.staffjax-sources/paper/owner/name/{entries[0].source.commit}.partial"
  left.mkdir(parents=True)
  (left / "shallow.lock").touch()
  assert data(tmp_path) == 0


def test_a_file_that_was_changed_is_named_and_left_alone(entries, tmp_path, capsys):
  assert data(tmp_path) == 0
  (tmp_path / "data/paper/f1").write_bytes(b"mine")
  assert data(tmp_path) == 1
  assert "f1: it fails its check" in capsys.readouterr().err
  assert built(tmp_path)["f1"] == b"mine"


@pytest.mark.parametrize("make", [os.mkdir, lambda path: path.symlink_to("unmounted")])
def test_what_cannot_be_read_is_named_and_the_rest_is_built(make, entries, tmp_path, capsys):
  (tmp_path / "data/paper").mkdir(parents=True)
  make(tmp_path / "data/paper/f0")
  assert data(tmp_path) == 1
  out, err = capsys.readouterr()
  assert "f0: it cannot be read" in err and "2 built, 0 there already, 1 failed" in out


@pytest.mark.parametrize("file", ["data", "data/paper"])
def test_a_file_in_a_folders_place_is_a_wrong_call(file, entries, tmp_path, capsys):
  (tmp_path / file).parent.mkdir(exist_ok=True)
  (tmp_path / file).write_text("mine")
  assert data(tmp_path) == 2
  assert f"{tmp_path / file}: it is a file" in capsys.readouterr().err


def test_a_commit_that_is_gone_gives_only_the_files_that_are_the_same(
  entries, mirrors, tmp_path, capsys
):
  shutil.rmtree(mirrors.root / "owner")
  mirrors.commit("owner/name", {"moved/one.txt": b"one", "b/three.txt": b"rewritten"})
  assert data(tmp_path) == 1
  assert built(tmp_path) == {"f0": b"one"}
  err = capsys.readouterr().err
  assert "that commit is gone" in err and "has no a/twö [2].txt" in err
  assert re.search("f2: b/three.txt of .* fails its check", err)


def test_a_repository_that_is_gone_is_named_once_and_the_rest_is_built(entries, tmp_path, capsys):
  gone = catalogue.Source("owner/gone", "1" * 40)
  entries[:2] = [dataclasses.replace(entry, source=gone) for entry in entries[:2]]
  assert data(tmp_path) == 1
  assert built(tmp_path) == {"f2": b"three"}
  out, err = capsys.readouterr()
  assert "1 built, 0 there already, 2 failed" in out and err.count("git fetch failed") == 1


def test_without_git_it_says_so(entries, tmp_path, monkeypatch, capsys):
  monkeypatch.setenv("PATH", str(tmp_path))
  assert data(tmp_path) == 2
  assert "git is not installed" in capsys.readouterr().err


@pytest.mark.parametrize(
  ("sets", "fault"), [("engraved", "no public copy"), ("paper,../up", "unknown"), ("", "unknown")]
)
def test_an_unknown_set_is_told_the_choices(sets, fault, tmp_path, capsys):
  assert data(tmp_path, sets) == 2
  assert re.search(f"{fault}.*Choose from handwritten", capsys.readouterr().err)
  assert not (tmp_path / "data").exists()


@pytest.mark.parametrize("name", CREDITS)
def test_every_listed_file_is_pinned_and_checked(name):
  listed = entries_of(name)
  assert len({entry.file for entry in listed}) == len(listed) > 0
  for entry in listed:
    assert re.fullmatch("[0-9a-f]{40}", entry.source.commit) and entry.conversion in CONVERSIONS
    assert re.fullmatch("(blob|pixels|json|boxes|schema):[0-9a-f]{32,40}", entry.digest)


def test_no_year_of_dibco_is_in_both_splits_and_every_picture_has_its_mask():
  files = [entry.file.split("/") for entry in entries_of("dibco")]
  years = {s: {n.split("_")[0] for split, _, n in files if split == s} for s in ("train", "test")}
  assert years["test"] == {"DIBCO2016", "DIBCO2017"} and not years["test"] & years["train"]
  images, labels = ({(s, n) for s, part, n in files if part == p} for p in ("images", "labels"))
  assert images == labels


def test_the_docs_quote_every_credit(request):
  text = " ".join((request.config.rootpath / "docs/data.md").read_text().split())
  for credit in CREDITS.values():
    assert all(part in text for part in dataclasses.astuple(credit))


@pytest.mark.slow
def test_real_sources_give_the_listed_files(real_data, mirrors, tmp_path):
  """`formats` holds one real source of each of three sets, so those pages can be built."""
  files = {}
  for entry in entries_of("formats"):
    content = (real_data / "formats" / entry.file).read_bytes()
    files.setdefault(entry.source.repository, {})[entry.paths[0]] = content
  for repository, contents in files.items():
    mirrors.commit(repository, contents)
  assert data(tmp_path, "formats") == 0
  assert (tmp_path / "data/formats/sources.tsv").read_text().count("Apache-2.0") == 1

  for name, page, count in [
    ("handwritten", "W-10_N-07", 3),
    ("chant-layers", "labels/013r", 1),
    ("chant-staves", "staves/Nevers_509", 1),
  ]:
    wanted = [entry for entry in entries_of(name) if page in entry.file]
    outcomes = build.build_set(wanted, tmp_path / name, tmp_path / "cache")
    assert [outcome.match for outcome in outcomes] == ["exact"] * count
  (example,) = open_dataset(tmp_path / "handwritten/val")
  assert len(example.load().staves) == 4
