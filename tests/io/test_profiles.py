"""A colour output keeps its input's ICC profile."""

import io
import struct
import zipfile

import numpy as np
import pypdf
import pytest
import tifffile
from PIL import Image, ImageCms

import staffjax
from staffjax._src.apps.cli.main import run
from tests.io.drawn import ink, score

LTH = staffjax.load("lth")
PROFILE = ImageCms.ImageCmsProfile(ImageCms.createProfile("sRGB")).tobytes()
PIXELS = np.uint8(ink(score())[..., None] * [0.9, 0.8, 0.6] + 10)


def profile_of(file):
  with Image.open(file) as image:
    return image.info.get("icc_profile")


def encoded(kind):
  file = io.BytesIO()
  if kind == "deep TIFF":
    tifffile.imwrite(file, PIXELS * np.uint16(257), photometric="rgb", iccprofile=PROFILE)
  else:
    Image.fromarray(PIXELS).save(file, kind, icc_profile=PROFILE)
  content = file.getvalue()
  if kind == "JPEG2000":  # Pillow writes none, so it goes into the header's box by hand.
    at, box = content.index(b"jp2h") - 4, struct.pack(">I4s3B", 11 + len(PROFILE), b"colr", 2, 0, 0)
    header = content[at + 4 : content.index(b"colr") - 4] + box + PROFILE
    end = at + int.from_bytes(content[at : at + 4])
    content = content[:at] + (4 + len(header)).to_bytes(4) + header + content[end:]
  return content


@pytest.mark.parametrize("kind", ["PNG", "JPEG", "TIFF", "deep TIFF", "WEBP", "JPEG2000", "PIL"])
def test_it_is_read_from_every_format(kind, tmp_path):
  source = Image.open(io.BytesIO(encoded("PNG"))) if kind == "PIL" else encoded(kind)
  assert profile_of(LTH(source).save(tmp_path, "clean")["clean"][0]) == PROFILE


def test_every_colour_output_has_it_and_no_mask_does(tmp_path):
  (tmp_path / "a.jpg").write_bytes(encoded("JPEG"))
  out = tmp_path / "out"
  LTH.run(tmp_path / "a.jpg", out, write="all")
  assert run(["report", str(out)]) == run(["collect", str(out)]) == 0
  pictures = [*out.glob("*.png"), *out.glob("*.jpg")]
  without = {path.name.split(".")[1] for path in pictures if profile_of(path) != PROFILE}
  assert without == {"symbols", "staff", "labels"} and len(pictures) == 10
  with zipfile.ZipFile(out / "a.pixeljs.zip") as archive:
    assert {profile_of(archive.open(name)) for name in archive.namelist()} == {PROFILE}
  assert [profile_of(path) for path in out.glob("report-pictures/*.before.jpg")] == [PROFILE]
  [picture] = pypdf.PdfReader(out / "pages.pdf").pages[0]["/Resources"]["/XObject"].values()
  assert picture.get_object()["/ColorSpace"][1].get_object().get_data() == PROFILE


def test_a_profile_of_another_colour_space_is_left_out(tmp_path):
  inks = PROFILE[:16] + b"CMYK" + PROFILE[20:]
  Image.fromarray(PIXELS).convert("CMYK").save(tmp_path / "a.tif", icc_profile=inks)
  assert profile_of(LTH(tmp_path / "a.tif").save(tmp_path, "clean")["clean"][0]) is None
