#!/usr/bin/env bash
# Install what is needed, then run `mdc demo`. Arguments go to it.
set -euo pipefail
# shellcheck source=scripts/environment.sh
source "$(dirname "$0")/environment.sh"
use_environment ""

mdc demo "$@"
