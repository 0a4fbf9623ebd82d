"""Random music as MEI. It need not sound good: it has to look like what engravers print."""

import dataclasses
import itertools
import re

from staffjax._src.data.synthesis.chance import Rng, chance, pick
from staffjax._src.data.synthesis.lettering import syllable, words

TEXTURES = (
  "piano", "vocal", "orchestral", "melody", "tablature", "mensural", "square", "percussion",
  "runs", "ledgers", "ties",
)  # fmt: skip
# Shape, line, and the pitch on the middle line in diatonic steps above C0.
_TREBLE, _BASS, _ALTO = ("G", 2, 34), ("F", 4, 22), ("C", 3, 28)
_BEATS = (
  *[(4,), (8, 8)] * 5, *[(16, 16, 16, 16), (8, 16, 16), (16, 16, 8)] * 2, (32, 32, 32, 32, 8),
)  # fmt: skip
_RUNS = (*[(16,) * 4] * 5, (32,) * 8)


@dataclasses.dataclass(frozen=True, kw_only=True)
class _Part:
  clef: tuple[str, int, int] = _TREBLE
  lines: int = 5
  chords: float = 0.0
  busy: float = 0.7
  voices: int = 1
  lyrics: bool = False
  small: bool = False
  tablature: str = ""
  # Nothing but beamed sixteenths or shorter, within `reach` steps of `register`.
  runs: bool = False
  register: int = 0
  tied: bool = False


def compose(rng: Rng, texture: str) -> str:
  """An MEI document with more than enough music for one page."""
  if texture in ("mensural", "square"):
    definitions, section = _early_music(rng, texture)
  else:
    parts = _parts(rng, texture)
    definitions = _staff_group(rng, parts)
    section = _Composer(rng, parts).section(max(7, 44 // len(parts)))
  return (
    '<mei xmlns="http://www.music-encoding.org/ns/mei" meiversion="5.0"><meiHead/><music><body>'
    f"<mdiv><score>{definitions}<section>{section}</section></score></mdiv></body></music></mei>"
  )


def layout_options(rng: Rng, texture: str) -> dict[str, float]:
  """The settings of Verovio that a texture needs."""
  gap = int(rng.integers(2, 25))
  options: dict[str, dict[str, float]] = {
    "mensural": {"spacingNonLinear": 0.42},
    "percussion": {"spacingStaff": gap, "spacingSystem": gap},
    "melody": {"spacingSystem": gap},
    "runs": {"beamMaxSlope": pick(rng, (0, 0, 0, 3))},
    "ledgers": {"spacingStaff": 2, "spacingSystem": 2, "spacingLinear": rng.uniform(0.05, 0.2)},
  }
  return options.get(texture, {})


def _parts(rng: Rng, texture: str) -> list[_Part]:
  def keyboard(clef: tuple[str, int, int]) -> _Part:
    return _Part(
      clef=clef, chords=rng.uniform(0, 0.8), busy=rng.uniform(0.4, 1), voices=pick(rng, (1, 1, 2))
    )

  singer = _Part(lyrics=True, busy=rng.uniform(0.2, 0.7), small=chance(rng, 0.25))
  if texture == "piano":
    return [keyboard(_TREBLE), keyboard(_BASS)]
  if texture == "melody":
    return [_Part(busy=rng.uniform(0.3, 1), lyrics=chance(rng, 0.3))]
  if texture == "percussion":
    drums = [_Part(lines=1, busy=rng.uniform(0.2, 1))] * pick(rng, (1, 1, 2, 4))
    return drums + [keyboard(_BASS)] * chance(rng, 0.25)
  if texture == "runs":
    return [_Part(runs=True, register=int(rng.integers(-6, 7))) for _ in range(pick(rng, (1, 2)))]
  if texture == "ledgers":
    return [
      _Part(clef=clef, runs=chance(rng, 0.7), chords=0.15, register=pick(rng, (-9, -8, 8, 9, 11)))
      for clef in (_TREBLE, _BASS)
    ]
  if texture == "ties":
    return [
      _Part(clef=clef, tied=True, busy=rng.uniform(0, 0.4), chords=rng.uniform(0, 0.7))
      for clef in (_TREBLE, pick(rng, (_BASS, _ALTO)))
    ]
  if texture == "vocal":
    return [singer] + pick(rng, ([], [singer], [keyboard(_TREBLE), keyboard(_BASS)]))
  if texture == "tablature":
    kind = pick(rng, ("guitar", "guitar", "lute.french", "lute.italian"))
    lines = 6 if kind != "guitar" or chance(rng, 0.85) else 4
    frets = _Part(lines=lines, tablature=kind, chords=rng.uniform(0.1, 0.7))
    return pick(rng, ([frets], [frets], [singer, frets]))
  return [
    _Part(
      clef=pick(rng, (_TREBLE, _TREBLE, _BASS, _ALTO)),
      lines=1 if chance(rng, 0.1) else 5,
      chords=rng.uniform(0, 0.3),
      busy=rng.uniform(0.1, 1),
    )
    for _ in range(rng.integers(3, 8))
  ]


def _staff_group(rng: Rng, parts: list[_Part]) -> str:
  staves = []
  for n, part in enumerate(parts, 1):
    clef = f'clef.shape="{part.clef[0]}" clef.line="{part.clef[1]}"'
    inner = f"<label>{words(rng, 1).title()}</label>" if chance(rng, 0.2) else ""
    if part.tablature:
      clef = f'notationtype="tab.{part.tablature}"'
      inner += '<tuning tuning.standard="guitar.standard"/>'
    elif part.lines == 1:
      clef = 'clef.shape="perc"'
    scale = ' scale="70%"' if part.small else ""
    staves.append(f'<staffDef n="{n}" lines="{part.lines}" {clef}{scale}>{inner}</staffDef>')
  key = pick(rng, ("0", "1s", "2s", "4s", "6s", "1f", "2f", "3f", "5f"))
  meter = pick(rng, ("", ' meter.sym="common"'))
  return (
    f'<scoreDef keysig="{key}" meter.count="4" meter.unit="4"{meter}><staffGrp '
    f'symbol="{pick(rng, ("brace", "bracket", "none"))}" '
    f'bar.thru="{pick(rng, ("true", "false"))}">{"".join(staves)}</staffGrp></scoreDef>'
  )


def _pitch(step: int) -> str:
  return f'pname="{"cdefgab"[step % 7]}" oct="{step // 7}"'


class _Composer:
  """Writes measures of common notation, remembering the notes that marks can attach to."""

  def __init__(self, rng: Rng, parts: list[_Part]) -> None:
    self.rng, self.parts = rng, parts
    self.ids = itertools.count()
    self.reach = int(rng.integers(5, 13))
    self.step = 0
    self.events: list[str] = []
    self.last: dict[int, str] = {}

  def section(self, measures: int) -> str:
    written = []
    for n in range(1, measures + 1):
      measure = self.measure(n)
      if chance(self.rng, 0.1):
        measure = f'<ending n="{n % 2 + 1}" label="{n % 2 + 1}.">{measure}</ending>'
      written.append(measure)
    return "".join(written)

  def measure(self, number: int) -> str:
    staves, marks = [], []
    for n, part in enumerate(self.parts, 1):
      layers = []
      for voice in range(1, part.voices + 1):
        self.events = []
        layers.append(f'<layer n="{voice}">{self.layer(part, voice)}</layer>')
        marks += self.marks(n) if len(self.events) > 1 and not part.tablature else []
        if part.tied and self.events:
          if n in self.last and chance(self.rng, 0.7):
            ends = f'startid="#{self.last[n]}" endid="#{self.events[0]}"'
            side = pick(self.rng, ("above", "below"))
            marks.append(f'<slur staff="{n}" {ends} curvedir="{side}"/>')
          self.last[n] = self.events[-1]
      staves.append(f'<staff n="{n}">{"".join(layers)}</staff>')
    bar = pick(self.rng, ["single"] * 12 + ["dbl", "rptend", "end", "rptboth"])
    return f'<measure n="{number}" right="{bar}">{"".join(staves + marks)}</measure>'

  def layer(self, part: _Part, voice: int) -> str:
    rng = self.rng
    if not part.tablature and not part.runs and chance(rng, 0.07):
      return pick(rng, ("<mRest/>", "<mRest/>", '<multiRest num="8"/>', "<mRpt/>"))
    self.step = int(rng.integers(-4, 5)) + (part.voices - 1) * (9 - 6 * voice)
    beats, written = 4, []
    while beats:
      if beats > 1 and not part.runs and not chance(rng, part.busy):
        length = pick(rng, [n for n in (2, 2, 3, 4) if n <= beats])
        written.append(self.event(part, 1 if length == 4 else 2, dotted=length == 3))
        beats -= length
        continue
      rhythm = pick(rng, _RUNS if part.runs else _BEATS)
      events = "".join(self.event(part, duration) for duration in rhythm)
      if len(rhythm) > 1 and not part.tablature and chance(rng, 0.4 if part.lyrics else 0.95):
        events = f"<beam>{events}</beam>"
        if chance(rng, 0.05):
          events = f'<tuplet num="3" numbase="3" bracket.visible="true">{events}</tuplet>'
      written.append(events)
      beats -= 1
    return "".join(written)

  def event(self, part: _Part, duration: int, dotted: bool = False) -> str:
    rng = self.rng
    value = f'dur="{duration}"' + ' dots="1"' * dotted
    size = int(rng.integers(2, 5)) if chance(rng, part.chords) else 1
    if part.tablature:
      notes = "".join(
        f'<note tab.course="{course + 1}" tab.fret="{rng.integers(0, 11)}"/>'
        for course in rng.choice(part.lines, size, replace=False)
      )
      return f"<tabGrp {value}>{'<tabDurSym/>' * chance(rng, 0.7)}{notes}</tabGrp>"
    if not part.runs and chance(rng, 0.1):
      return f"<rest {value}/>"
    reach = self.reach // 4 if part.runs or part.register else self.reach
    if not part.tied or chance(rng, 0.5):
      self.step += pick(rng, (-3, -1, -1, 0, 0, 1, 1, 3))
    self.step = max(-reach, min(reach, self.step))
    self.events.append(f"n{next(self.ids)}")
    value += f' xml:id="{self.events[-1]}"'
    if chance(rng, 0.12):
      value += f' artic="{pick(rng, ("stacc", "ten", "ten", "acc", "marc"))}"'
    if duration in (2, 4) and chance(rng, 0.04):
      value += ' stem.mod="2slash"'
    if part.lines == 1:
      return f'<note {value} loc="0"/>'
    step = part.clef[2] + part.register + self.step
    if size > 1:
      steps = itertools.accumulate([step - size] + [pick(rng, (1, 2, 2, 2, 3))] * (size - 1))
      heads = "".join(f"<note {self.spell(step)}/>" for step in steps)
      if part.tied and duration < 4 and chance(rng, 0.6):
        held = f"{value.partition(' xml:id')[0]}>{re.sub(' accid=...', '', heads)}"
        return f'<chord tie="i" {value}>{heads}</chord><chord tie="t" {held}</chord>'
      return f"<chord {value}>{heads}</chord>"
    verse = ""
    if part.lyrics and chance(rng, 0.7):
      link = pick(rng, ("", 'wordpos="i" con="d"', 'wordpos="t" con="u"'))
      verse = f'<verse n="1"><syl {link}>{syllable(rng)}</syl></verse>'
    grace = f'<note dur="8" grace="unacc" {_pitch(step + 1)}/>' if chance(rng, 0.02) else ""
    return f"{grace}<note {value} {self.spell(step)}>{verse}</note>"

  def spell(self, step: int) -> str:
    accidental = f' accid="{pick(self.rng, "sfnsfnx")}"' if chance(self.rng, 0.14) else ""
    return _pitch(step) + accidental

  def marks(self, staff: int) -> list[str]:
    rng, events = self.rng, self.events
    first = int(rng.integers(len(events) - 1))
    start = f'staff="{staff}" startid="#{events[first]}"'
    span = f'{start} endid="#{pick(rng, events[first + 1 :])}"'
    whole = f'staff="{staff}" startid="#{events[0]}" endid="#{events[-1]}"'
    options = (
      (0.45, f"<slur {span}/>"),
      (0.15, f"<slur {whole}/>"),
      (0.25, f'<tie {start} endid="#{events[first + 1]}"/>'),
      (0.18, f'<hairpin {whole} form="{pick(rng, ("cres", "dim"))}"/>'),
      (0.15, f"<dynam {start}>{pick(rng, ('p', 'f', 'mf', 'pp', 'sfz'))}</dynam>"),
      (0.08, f"<dir {start}>{words(rng, 1)}</dir>"),
      (
        0.03,
        f'<octave {whole} dis="8" dis.place="above" lform="{pick(rng, ("solid", "dashed"))}"/>',
      ),
      (0.03, f'<bracketSpan {whole} func="ligature" lform="solid"/>'),
      (0.03, f'<trill {span} extender="true"/>'),
      (0.03, f"<fermata {start}/>"),
    )
    return [mark for probability, mark in options if chance(rng, probability)]


def _early_music(rng: Rng, texture: str) -> tuple[str, str]:
  square = texture == "square"
  notation = (
    "neume" if square else pick(rng, ("mensural.white", "mensural.white", "mensural.black"))
  )
  lines = 4 if square else 5
  step, written = 28, []

  def pitch() -> str:
    nonlocal step
    step = max(23, min(31 if square else 33, step + pick(rng, (-2, -1, -1, 0, 1, 1, 2))))
    return _pitch(step)

  for _ in range(160 if square else 260):
    if square:
      notes = "".join(f"<nc {pitch()}/>" for _ in range(pick(rng, (1, 1, 2, 3, 4))))
      written.append(f"<syllable><syl>{syllable(rng)}</syl><neume>{notes}</neume></syllable>")
    else:
      value = pick(rng, ("longa", "brevis", "semibrevis", "minima", "minima", "semiminima", "fusa"))
      verse = f"<verse><syl>{syllable(rng)}</syl></verse>" * chance(rng, 0.4)
      note = f'<note dur="{value}" {pitch()}>{verse}</note>'
      written.append(f'<rest dur="{value}"/>' if chance(rng, 0.1) else note)
    if chance(rng, 0.05):
      written.append("<barLine/>")
  definition = (
    f'<scoreDef><staffGrp><staffDef n="1" lines="{lines}" notationtype="{notation}" '
    'clef.shape="C" clef.line="3"/></staffGrp></scoreDef>'
  )
  return definition, f'<staff n="1"><layer n="1">{"".join(written)}</layer></staff>'
