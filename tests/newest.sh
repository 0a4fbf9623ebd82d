#!/usr/bin/env bash
# Does one page on a plain install, without constraints.txt, on the newest Python that has wheels
# of every dependency. Pythons come from micromamba if it is there, and else python3 must do.
set -euo pipefail
root=$(cd "$(dirname "$0")/.." && pwd)
work=$(mktemp -d)
trap 'rm -rf "$work"' EXIT
cd "$work"
unset PYTHONPATH

install() { env/bin/python -m pip install --quiet --no-compile --only-binary=:all: "$root"; }

installed=false below=4
while type -P micromamba > /dev/null && ! $installed; do
  rm -rf env
  micromamba create --quiet --yes --prefix "$work/env" --channel conda-forge \
    "python>=3.12,<$below" pip || break
  below=$(env/bin/python -c 'import sys; print("%d.%d" % sys.version_info[:2])')
  install && installed=true || echo "No install on Python $below. Trying the one before."
done
if ! $installed; then
  rm -rf env
  python3 -m venv env
  install
fi

env/bin/python --version
env/bin/python -m pip freeze | grep -iE '^(jax|flax|numpy)=='
JAX_PLATFORMS=cpu STAFFJAX_CACHE="$work/cache" env/bin/python - "$root/examples/page.jpg" << 'END'
import sys
import warnings

warnings.filterwarnings("error", category=DeprecationWarning, module="staffjax")
import staffjax

result = staffjax.remove_staff(sys.argv[1])
assert result.staves and all(len(staff.lines) == 5 for staff in result.staves), result.staves
assert result.staff.any() and result.symbols.any() and all(result.save("out", "all").values())
print(f"{len(result.staves)} staves found, and every kind of output written.")
END
