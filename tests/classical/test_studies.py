import json
import pathlib
import subprocess
import sys

import pytest
from PIL import Image

from staffjax._src.data.synthesis.deformations import DEFORMATIONS
from tests.staves.pages import draw, page_of, staff

ROOT = pathlib.Path(__file__).parents[2]
pytestmark = pytest.mark.slow


def rows_of(study, folder, spacing, *flags):
  truth = draw([staff(top, wave=8, spacing=spacing) for top in (60, 240)])
  for part, pixels in (("images", page_of(truth).gray), ("labels", truth)):
    (folder / "pages" / part).mkdir(parents=True)
    Image.fromarray(pixels).save(folder / "pages" / part / "a.png")
  command = [sys.executable, "-m", f"experiments.{study}", *flags]
  command += [f"--test={folder / 'pages'}", f"--out={folder / 'out'}"]
  subprocess.run(command, cwd=ROOT, check=True)
  (written,) = folder.glob("out/*/results.json")
  return {next(iter(row.values())): row for row in json.loads(written.read_text())["rows"]}


def test_the_deformation_table_has_every_row(tmp_path):
  rows = rows_of("deformation_table", tmp_path, 14, "--method=alth,stave_dp", "--ablation")
  assert rows.keys() == {*DEFORMATIONS, "mean"}
  assert rows["ideal"]["alth"] < 1 < rows["kanungo"]["alth"]
  assert rows["mean"]["stave_dp"] < rows["mean"]["stave_dp, ablated"]


def test_the_second_pass_gains_recall_as_in_table_2(tmp_path):
  rows = rows_of("line_track_table", tmp_path, 28)
  plain, adaptive = rows["lth, mean"], rows["alth, mean"]
  assert adaptive["recall"] > plain["recall"] + 3
  assert adaptive["precision"] > plain["precision"] - 1
