"""How likely a result is to be bad, judged without the truth."""

from staffjax._result import Result


def doubt(result: Result) -> float:
  return float(not result.staves)
