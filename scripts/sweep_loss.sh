#!/usr/bin/env bash
# One clip's quality against packet loss, beside the peers. The report goes to $OUT, or out/loss-CLIP.
# Usage: sweep_loss.sh CLIP [flags of mdc sweep, such as --bitrate 500]
set -euo pipefail
if [ $# -lt 1 ] || [ "$1" = -h ] || [ "$1" = --help ]; then
  echo "Usage: $0 CLIP [flags of mdc sweep, such as --bitrate 500]" >&2
  exit 2
fi
# shellcheck source=scripts/environment.sh
source "$(dirname "$0")/environment.sh"
command -v mdc >/dev/null || use_environment ""

clip=$1 name=$(basename -- "$1")
shift
exec mdc sweep --output "${OUT:-out/loss-${name%.*}}" "$@" -- "$root/configs/loss.toml" "$clip"
