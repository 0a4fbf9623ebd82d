import json
import pathlib
import tomllib

ROOT = pathlib.Path(__file__).parents[1]


def test_the_terms_of_every_shipped_model_are_in_the_licence_files_and_the_metadata():
  project = tomllib.loads((ROOT / "pyproject.toml").read_text())["project"]
  assert "LICENSE-WEIGHTS.md" in project["license-files"]
  lines = (ROOT / "LICENSE-WEIGHTS.md").read_text().splitlines()
  rows = [line.split("|")[1:4] for line in lines if line.startswith("| `")]
  cards = sorted(ROOT.glob("checkpoints/*/card.json"))
  assert cards
  for card in cards:
    ((terms, expression),) = (row[1:] for row in rows if f"`{card.parent.name}`" in row[0])
    stated = json.loads(card.read_text())["terms"].lower()
    assert ("non-commercial" in terms.lower()) == ("non-commercial" in stated), card
    assert set(expression.strip("` ").split(" AND ")) <= set(project["license"].split(" AND "))
