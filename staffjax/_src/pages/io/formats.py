"""Tells a file's format from its first bytes, since extensions lie."""

import json
import re

HEAD_BYTES = 1024

# But for PDF, the keys are Pillow's names.
_SIGNATURES = {
  "PNG": rb"\x89PNG\r\n\x1a\n",
  "JPEG": rb"\xff\xd8\xff",
  "TIFF": rb"II[*+]\0|MM\0[*+]",
  "JPEG2000": rb"\0\0\0\x0cjP  |\xff\x4f\xff\x51",
  "BMP": rb"BM.{12}[\x0c\x28\x34\x38\x40\x6c\x7c]\0\0\0",
  "GIF": rb"GIF8[79]a",
  "WEBP": rb"RIFF....WEBP",
  "PPM": rb"P[1-6](\s|#[^\n]*\n)+\d+(\s|#[^\n]*\n)+\d+\s",
  "AVIF": rb"....ftyp(avi[fs]|mif1.{4,20}avif)",
  "HEIF": rb"....ftyp(hei[cxms]|hev[cx]|m[is]f1)",
  "PDF": rb".*?%PDF-\d",
}

NAMES = "PNG, JPEG, TIFF, JPEG 2000, BMP, GIF, WebP, PNM, HEIC, AVIF or PDF"
EXTENSIONS = re.compile(
  r"\.(png|jpe?g|jpe|jfif|tiff?|jp[2xf]|j2[kc]|bmp|gif|webp|p[bgpn]m|hei[cf]|avif|pdf)", re.I
)


def is_json(head: bytes) -> bool:
  return head.decode(json.detect_encoding(head), "replace").lstrip().startswith("{")


def sniff(head: bytes) -> str | None:
  """The format of a file that starts with `head`, if it is one that staffjax reads."""
  return next((name for name, start in _SIGNATURES.items() if re.match(start, head, re.S)), None)
