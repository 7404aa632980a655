#!/usr/bin/env bash
# Run the tests against the oldest release of each dependency that pyproject.toml allows.
set -euo pipefail
cd "$(dirname "$0")/.."
source scripts/environment.sh
oldest=$(mktemp -d)
trap 'rm -rf "$oldest"' EXIT

"$(find_python)" -m venv "$oldest"
export PATH=$oldest/bin:$oldest/Scripts:$PATH
sed -nE '/^dependencies/,/^dev/ s/.*"([a-z0-9-]+)>=([0-9.]+).*/\1==\2/p' pyproject.toml >"$oldest/bounds.txt"
python -m pip install --quiet --disable-pip-version-check --constraint "$oldest/bounds.txt" --editable ".[dev]"
pytest --quiet --numprocesses auto --maxprocesses 4 "$@"
