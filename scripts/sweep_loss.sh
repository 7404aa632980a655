#!/usr/bin/env bash
# Quality against packet loss of the four-band schemes, their neighbours and x264 with parity.
# The report goes to $OUT, or out/loss-CLIP.
# Usage: sweep_loss.sh CLIP... [RATE...] [--scheme NAME]... [other flags of mdc sweep]
set -euo pipefail
# shellcheck source=scripts/sweep_arguments.sh
source "$(dirname "$0")/sweep_arguments.sh"
run_sweep loss four-band-loss.toml "$@"
