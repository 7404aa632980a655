# shellcheck shell=bash
# Sourced by the sweep scripts: finds or installs mdc, and sorts their words into clips, rates and flags.
# Usage: run_sweep NAME CONFIG WORD...    where an empty CONFIG is the built-in one

# shellcheck source=scripts/environment.sh
source "$(dirname "${BASH_SOURCE[0]}")/environment.sh"

run_sweep() {
  local name=$1 config=$2 rate='^[0-9.,]+[A-Za-z/]*$' stem files flags
  shift 2
  if [ $# -lt 1 ] || { [[ $1 == -* ]] && [ ! -e "$1" ]; }; then
    echo "Usage: $0 CLIP... [RATE...] [--scheme NAME]... [other flags of mdc sweep]" >&2
    exit 2
  fi
  command -v mdc >/dev/null || use_environment ""

  stem=$(basename -- "$1")
  flags=(--output "${OUT:-out/$name-${stem%.*}}")
  files=(${config:+"$root/configs/$config"} "$1")
  shift
  while [ $# -gt 0 ] && { [[ $1 != -* ]] || [ -f "$1" ]; }; do
    if [[ $1 =~ $rate ]] && [ ! -f "$1" ]; then
      flags+=(--bitrate "$1")
    else
      files+=("$1")
    fi
    shift
  done
  exec mdc sweep "${flags[@]}" "$@" -- "${files[@]}"
}
