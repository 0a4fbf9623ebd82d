"""Pickles one of each public class. Run it with a release first on the path:

PYTHONPATH=RELEASE python tests/api/make_release_pickles.py
"""

import dataclasses
import gzip
import pathlib
import pickle
import tempfile

import numpy as np
from PIL import Image

import staffjax

page = np.full((120, 200), 255, np.uint8)
page[40:81:10, 10:190] = page[30:75, 100:103] = 0
lth = staffjax.load("lth")
result = lth(page, probabilities=True)
strips = result.strips()
things = {"staves": result.staves, "result": result}
things["scores"] = staffjax.score(result.labels, result.labels)
try:
  lth(b"")
except staffjax.StaffjaxError as error:
  things["error"] = error
if staffjax.__version__ != "0.2.0":
  from staffjax._src.models.folder import write_model

  from tests.samples import untrained, write_dataset

  things |= {"boxes": result.boxes, "doubt": result.doubt, "strips": strips, "lth": lth}
  things["places"] = [staffjax.Place(box=(1, 2, 3, 4), reason="line_left")]
  with tempfile.TemporaryDirectory() as folder:
    Image.fromarray(page).save(f"{folder}/page.png")
    things["tally"] = lth.run(f"{folder}/page.png", f"{folder}/out")
    pages = write_dataset(pathlib.Path(folder, "set"), 1)
    things["evaluation"] = staffjax.evaluate("lth", pages)
    things["example"] = staffjax.open_dataset(pages)[0]
    for kind in ("sae", "cascade"):
      model = untrained(kind)
      zeros = {name: np.zeros_like(weight) for name, weight in model.weights.items()}
      write_model(dataclasses.replace(model, weights=zeros), pathlib.Path(folder, kind))
      things[kind] = staffjax.load(f"{folder}/{kind}")
      things[f"{kind} digest"] = things[kind]._portable.model.digest()
target = pathlib.Path(__file__).with_name(f"release_{staffjax.__version__}.pickle.gz")
target.write_bytes(gzip.compress(pickle.dumps(things), mtime=0))
