# shellcheck shell=bash
# Sourced by the other scripts: makes or reuses .venv, installs the project, and activates it.
# Usage: use_environment [EXTRAS]

root=$(cd "$(dirname "${BASH_SOURCE[0]}")/.." && pwd)

find_python() {
  local python
  for python in "${PYTHON:-python3}" python python3.14 python3.13 python3.12 python3.11; do
    if "$python" -c 'import sys; sys.exit(sys.version_info < (3, 11))' 2>/dev/null; then
      echo "$python"
      return
    fi
  done
  echo "mdcvideo needs Python 3.11 or later; install it, or name it in PYTHON." >&2
  return 1
}

use_environment() {
  local extras=${1:-} python bin=$root/.venv/bin stamp
  if [ ! -d "$root/.venv" ]; then
    python=$(find_python)
    "$python" -m venv "$root/.venv"
  fi
  [ -d "$bin" ] || bin=$root/.venv/Scripts
  export PATH=$bin:$PATH
  stamp=$root/.venv/installed-$extras
  if ! cmp -s "$root/pyproject.toml" "$stamp"; then
    echo "Installing mdcvideo into .venv ..." >&2
    (cd "$root" && python -m pip install --quiet --disable-pip-version-check --editable ".${extras:+[$extras]}")
    cp "$root/pyproject.toml" "$stamp"
  fi
  # As pip does for a wheel. It saves 0.2 s at each start where Python may not write bytecode itself.
  python -m compileall -q "$root/mdcvideo"
}
