#!/usr/bin/env bash
# Central and side rate-distortion curves of the four-band schemes, their neighbours and x264.
# The report goes to $OUT, or out/bitrates-CLIP.
# Usage: sweep_bitrates.sh CLIP... [RATE...] [--scheme NAME]... [other flags of mdc sweep]
set -euo pipefail
# shellcheck source=scripts/sweep_arguments.sh
source "$(dirname "$0")/sweep_arguments.sh"
run_sweep bitrates "" "$@"
