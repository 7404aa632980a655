#!/usr/bin/env bash
# Install what is needed, then lint, type-check and test. Arguments go to pytest.
set -euo pipefail
cd "$(dirname "$0")/.."
source scripts/environment.sh
use_environment dev

ruff check .
ruff format --check .
mypy
lint-imports
pytest --quiet --numprocesses auto --maxprocesses 4 "$@"
