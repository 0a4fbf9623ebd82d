"""A web service that takes a page and answers with one of its outputs.

python examples/service.py [PORT]
curl --data-binary @examples/page.jpg localhost:8000/clean -o clean.png
curl --data-binary @book.pdf 'localhost:8000/staves?page=3'
"""

import io
import pathlib
import sys
import tempfile

import flask
import waitress

import staffjax

app = flask.Flask(__name__)
app.config["MAX_CONTENT_LENGTH"] = 200 << 20
remover = staffjax.load()  # The server's threads share it, and so fill its batches.


@app.post("/<any(symbols, staff, labels, clean, overlay, flat, staves, boxes, mei):kind>")
def separate(kind: str) -> flask.Response | tuple[dict[str, str], int]:
  try:
    page = flask.request.args.get("page", type=int)
    result = remover(flask.request.get_data(), page=page, page_timeout=30)
    with tempfile.TemporaryDirectory() as folder:
      path = pathlib.Path(result.save(folder, kind)[kind][0])
      response = flask.send_file(io.BytesIO(path.read_bytes()), download_name=path.name)
  except staffjax.StaffjaxError as error:
    return {"error": str(error)}, 422
  response.headers["X-Doubt"] = f"{result.doubt:.3f}"
  return response


if __name__ == "__main__":
  waitress.serve(app, host="127.0.0.1", port=int(sys.argv[1]) if sys.argv[1:] else 8000)
