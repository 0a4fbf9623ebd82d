"""A small piano piece in MusicXML, for the engravers."""

import zipfile

_OPENING = (
  "<attributes><divisions>2</divisions><key><fifths>-2</fifths></key>"
  "<time><beats>4</beats><beat-type>4</beat-type></time><staves>2</staves>"
  '<clef number="1"><sign>G</sign><line>2</line></clef>'
  '<clef number="2"><sign>F</sign><line>4</line></clef></attributes>'
)
_TO_ALTO = '<attributes><clef number="2"><sign>C</sign><line>3</line></clef></attributes>'


def _note(step, duration, kind, staff, extra=""):
  pitch = f"<pitch><step>{'CDEFGAB'[step % 7]}</step><octave>{step // 7}</octave></pitch>"
  return (
    f'<note default-x="9">{pitch}<duration>{duration}</duration><voice>{staff}</voice>'
    f"<type>{kind}</type><staff>{staff}</staff>{extra}</note>"
  )


def _measure(n):
  tune = [
    _note(31 + n % 5, 4, "half", 1, '<lyric number="1"><text>Lum</text></lyric>'),
    _note(33 + n % 3, 1, "eighth", 1, '<beam number="1">begin</beam>'),
    _note(34 + n % 3, 1, "eighth", 1, '<beam number="1">end</beam>'),
    _note(30 + n % 4, 2, "quarter", 1),
  ]
  bass = "<backup><duration>8</duration></backup>" + _note(24 + n % 4, 8, "whole", 2)
  start = {1: _OPENING, 2: _TO_ALTO}.get(n, "")
  return f'<measure number="{n}"><print new-page="yes"/>{start}{"".join(tune)}{bass}</measure>'


def write_score(folder, measures=40):
  xml = (
    '<?xml version="1.0"?><score-partwise version="3.1"><part-list><score-part id="P1">'
    '<part-name/></score-part></part-list><part id="P1">'
    f"{''.join(map(_measure, range(1, measures + 1)))}</part></score-partwise>"
  )
  folder.mkdir(parents=True, exist_ok=True)
  with zipfile.ZipFile(folder / "piece.mxl", "w") as archive:
    archive.writestr(
      "META-INF/container.xml", '<container><rootfile full-path="s.xml"/></container>'
    )
    archive.writestr("s.xml", xml)
  return folder
