"""Who made each set, and on what terms. The command, the docs and the model cards quote this."""

import dataclasses


@dataclasses.dataclass(frozen=True, kw_only=True)
class Credit:
  """What a set is and where it is from, the people to name, and what its source permits."""

  source: str
  people: str
  terms: str

  def __str__(self) -> str:
    return f"{self.source} {self.people} {self.terms}"


CREDITS = {
  "handwritten": Credit(
    source="Handwritten pages painted from the masks of MUSCIMA++ 2.0 (OMR-Research/muscima-pp).",
    people="Labelled by Hajič jr. and Pecina, on CVC-MUSCIMA by Fornés, Dutta, Gordo and Lladós.",
    terms="CC BY-NC-SA 4.0.",
  ),
  "mensural": Credit(
    source="Photographs of handwritten white mensural notation from the Capitan collection, with a "
    "box for every symbol (HISPAMUS/end-to-end-recognition).",
    people="Labelled by the HISPAMUS project.",
    terms="The repository is MIT. The photographs' own terms are not stated.",
  ),
  "icdar2013": Credit(
    source="Pages of the ICDAR/GREC 2013 staff removal competition, through "
    "petercheng00/staff_detection.",
    people="Made by Visani, Kieu, Fornés and Journet.",
    terms="Derived from CVC-MUSCIMA, which is CC BY-NC-SA 4.0.",
  ),
  "other-scores": Credit(
    source="A typeset page, williams, and a handwritten one, img46, through anarebelo/OMRsys.",
    people="The first is from Dalitz et al., and the second from Rebelo et al.",
    terms="GPL-2.0 is listed for the first, and no licence for the second.",
  ),
  "chant-layers": Credit(
    source="Colour chant in four layers (DDMAL/mothra).",
    people="Labelled in Pixel.js by people at DDMAL, McGill.",
    terms="No licence stated.",
  ),
  "chant-staves": Credit(
    source="Nevers and Assisi pages with the centre of every staff line (OMMR4all/datasets).",
    people="Labelled by the OMMR4all project, Würzburg.",
    terms="No licence stated.",
  ),
  "chant-shapes": Credit(
    source="Masks of staves and neumes from Einsiedeln and Salzinnes (DDMAL/e2e-omr-resources).",
    people="Labelled by people at DDMAL, McGill.",
    terms="No licence stated.",
  ),
  "paper": Credit(
    source="Blank old paper (DocCreator/DocCreator and sparkfish/augraphy).",
    people="From the DocCreator and Augraphy projects.",
    terms="LGPL-3.0 for DocCreator's, and MIT for Augraphy's.",
  ),
  "scores": Credit(
    source="Songs and string quartets as MusicXML (OpenScore/Lieder and OpenScore/StringQuartets).",
    people="Transcribed by OpenScore's volunteers.",
    terms="CC0.",
  ),
  "real": Credit(
    source="Scans of old prints, manuscripts, mensural books and chant.",
    people="Published by the projects that the set's sources.tsv names.",
    terms="The music is out of copyright. The scans' terms vary, and that file has each page's: "
    "some are CC BY-NC-SA 4.0, and some state no licence.",
  ),
  "dibco": Credit(
    source="Degraded handwriting and print with no staves, through Leedeng/SauvolaNet.",
    people="The ink was masked by the organisers of the DIBCO competitions, and the makers of the "
    "Bickely diary, Monk Cuper, multispectral, Nabuco and Persian heritage sets.",
    terms="The repository is MIT, and says that it does not own the pictures.",
  ),
  "debussy": Credit(
    source="Debussy's autographs in pen and faint pencil, with many blank staves "
    "(HugoSchtr/debussy-omr-dataset).",
    people="Scanned for Gallica, and collected by that repository's authors.",
    terms="CC BY 4.0. The scans are Gallica's, whose own terms apply.",
  ),
  "formats": Credit(
    source="Schemas and real files of other tools, for the tests.",
    people="From DDMAL, the MuNG and MUSCIMA++ projects, PRImA Research Lab and OMMR4all.",
    terms="MIT, Apache-2.0, CC BY-NC-SA 4.0 or no licence stated: the set's sources.tsv says "
    "which.",
  ),
}
