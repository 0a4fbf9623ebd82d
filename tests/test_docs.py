"""The manual's links lead somewhere, and its first pages' commands have real flags."""

import importlib
import pathlib
import re
import shlex

import pytest
from absl import flags as absl_flags

ROOT = pathlib.Path(__file__).parents[1]
FIRST_PAGES = [ROOT / "README.md", *sorted(ROOT.glob("docs/tutorials/*.md"))]


def prose(page):
  return re.sub(r"```.*?```", "", page.read_text(), flags=re.S)


def anchors(page):
  headings = re.findall(r"^#+ (.*)", prose(page), re.M)
  return {re.sub(r"[^\w -]", "", heading.lower()).replace(" ", "-") for heading in headings}


def test_every_link_leads_to_a_file_and_a_heading():
  broken = []
  for page in [*ROOT.glob("*.md"), *ROOT.glob("docs/**/*.md")]:
    for path, anchor in re.findall(r"\]\((?!https?:)([^)#\s]*)#?([^)\s]*)\)", prose(page)):
      target = page.parent / path if path else page
      if not target.exists() or (anchor and anchor not in anchors(target)):
        broken.append(f"{page.name}: {path}#{anchor}")
  assert not broken


@pytest.mark.parametrize("page", FIRST_PAGES, ids=lambda page: page.stem)
def test_the_commands_parse(page):
  scripts = "".join(re.findall(r"```sh(.*?)```", page.read_text(), re.S))
  commands = re.findall(r"^(?:\.venv/bin/)?staffjax ([^#\n]*)", scripts, re.M)
  assert commands
  for command in commands:
    words = [word for word in shlex.split(command) if not word.startswith("--config.")]
    flags = absl_flags.FlagValues()
    importlib.import_module(f"staffjax._src.apps.cli.{words[0]}").define_flags(flags)
    flags(words)
