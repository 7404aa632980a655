#!/usr/bin/env bash
# Rate-distortion curves of one clip, beside the peers. The report goes to $OUT, or out/bitrates-CLIP.
# Usage: sweep_bitrates.sh CLIP [RATES...] [flags of mdc sweep]
set -euo pipefail
if [ $# -lt 1 ] || [ "$1" = -h ] || [ "$1" = --help ]; then
  echo "Usage: $0 CLIP [RATES...] [flags of mdc sweep]" >&2
  exit 2
fi
# shellcheck source=scripts/environment.sh
source "$(dirname "$0")/environment.sh"
command -v mdc >/dev/null || use_environment ""

clip=$1 name=$(basename -- "$1")
shift
arguments=(--output "${OUT:-out/bitrates-${name%.*}}")
while [ $# -gt 0 ] && [[ $1 != -* ]]; do
  arguments+=(--bitrate "$1")
  shift
done
exec mdc sweep "${arguments[@]}" "$@" -- "$root/configs/bitrates.toml" "$clip"
