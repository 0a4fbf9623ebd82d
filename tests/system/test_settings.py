import dataclasses

import pytest

from staffjax._src.system import settings


@dataclasses.dataclass(frozen=True, kw_only=True)
class Inner:
  rate: float = 0.5
  widths: tuple[int, ...] = ()


@dataclasses.dataclass(frozen=True, kw_only=True)
class Outer:
  inner: Inner = Inner()
  secret: str = dataclasses.field(default="", metadata=settings.UNSTORED)


def test_settings_come_back_from_json_with_their_types():
  read = settings.from_json(Outer, {"inner": {"rate": 1, "widths": [2, 3]}})
  assert read == Outer(inner=Inner(rate=1.0, widths=(2, 3))) and type(read.inner.rate) is float
  assert settings.from_json(Outer, settings.to_json(read)) == read


@pytest.mark.parametrize(
  ("content", "named"),
  [
    ({"inner": {"rat": 1}}, "rat"),
    ({"secret": "x"}, "secret"),
    ({"inner": {"widths": [1.5]}}, "inner.widths"),
    ({"inner": {"rate": True}}, "inner.rate"),
  ],
)
def test_a_wrong_setting_is_named(content, named):
  with pytest.raises(ValueError, match=named):
    settings.from_json(Outer, content)
