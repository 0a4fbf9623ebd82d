"""Local repositories that stand in for GitHub."""

import subprocess

from staffjax._src.data.datasets.public.catalogue import Source


def git(folder, *arguments):
  command = ["git", "-C", str(folder), *arguments]
  return subprocess.run(command, check=True, capture_output=True, text=True).stdout.strip()


class Mirrors:
  """With `environment` set, git reads GitHub's addresses under `root`, and has no other way out."""

  def __init__(self, root):
    self.root = root
    root.mkdir()
    (root / "config").write_text(
      f'[url "{root.as_uri()}/"]\ninsteadOf = https://github.com/\n'
      "[uploadpack]\nallowFilter = true\nallowAnySHA1InWant = true\n"
      "[user]\nname = Test\nemail = test@example.invalid\n"
    )
    self.environment = {
      "GIT_ALLOW_PROTOCOL": "file",
      "GIT_CONFIG_GLOBAL": str(root / "config"),
      "GIT_CONFIG_NOSYSTEM": "1",
      "GIT_CONFIG_COUNT": "0",
    }

  def commit(self, repository, files):
    folder = self.root / repository
    for path, content in files.items():
      (folder / path).parent.mkdir(parents=True, exist_ok=True)
      (folder / path).write_bytes(content)
    git(folder, "init", "--quiet")
    git(folder, "add", "--all")
    git(folder, "commit", "--quiet", "--message=Add files")
    return Source(repository, git(folder, "rev-parse", "HEAD"))
