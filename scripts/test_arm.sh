#!/usr/bin/env bash
# Check that 64-bit Arm, under QEMU, decodes the frozen streams and encodes the sample clip to the same bytes
# as this machine. Needs Debian 12 on x86-64, but not root. Downloads are kept in FOLDER.
# Usage: scripts/test_arm.sh [FOLDER]
set -euo pipefail
work=$(realpath -m "${1:-$(dirname "$0")/../build/arm}")
cd "$(dirname "$0")/.."
if ! python -c 'import imageio_ffmpeg, numba' 2>/dev/null; then
  source scripts/environment.sh
  use_environment
fi

# Unpack Debian packages for an architecture into a folder of that name, without touching the system's lists.
unpack() {
  local architecture=$1 state=$work/apt-$1 package
  shift
  mkdir -p "$state/lists/partial" "$state/archives/partial"
  : >"$state/status"
  local apt=(apt-get -qq -o "APT::Architecture=$architecture" -o "APT::Architectures::=$architecture"
    -o "Dir::State::Lists=$state/lists" -o "Dir::State::status=$state/status" -o "Dir::Cache=$state"
    -o "Dir::Cache::archives=$state/archives" -o Debug::NoLocking=1)
  "${apt[@]}" update
  "${apt[@]}" install --yes --download-only --no-install-recommends "$@"
  for package in "$state"/archives/*.deb; do dpkg --extract "$package" "$work/$architecture"; done
}

# Write a script that runs an Arm program under the emulator, on the CPU of a Raspberry Pi 5.
wrap() {
  local qemu=("$work"/amd64/usr/bin/qemu-aarch64*-static)
  printf '#!/usr/bin/env bash\nexec %q -cpu cortex-a76 -L %q %q "$@"\n' "${qemu[0]}" "$work/arm64" "$2" >"$1"
  chmod +x "$1"
}

if ! cmp -s pyproject.toml "$work/installed"; then
  unpack amd64 qemu-user-static
  unpack arm64 python3 libstdc++6
  wrap "$work/python" "$work/arm64/usr/bin/python3"
  # pip would judge the dependencies' markers by this machine, so those with one are left out.
  python -c 'import tomllib; print(*tomllib.load(open("pyproject.toml", "rb"))["project"]["dependencies"], sep="\n")' |
    grep -v ';' >"$work/requirements.txt"
  rm -rf "$work/site"
  python -m pip install --quiet --no-compile --target "$work/site" --only-binary=:all: \
    --python-version "$("$work/python" -c 'import platform; print(platform.python_version())')" \
    --platform=manylinux_2_{28,27,17}_aarch64 --platform=manylinux2014_aarch64 --requirement "$work/requirements.txt"
  wrap "$work/ffmpeg" "$work"/site/imageio_ffmpeg/binaries/ffmpeg-*
  cp pyproject.toml "$work/installed"
fi

python scripts/digests.py sample_media/city_cif.mp4 >"$work/native.txt"
PYTHONPATH=$work/site MDC_CACHE_DIR=$work/kernels IMAGEIO_FFMPEG_EXE=$work/ffmpeg \
  "$work/python" scripts/digests.py sample_media/city_cif.mp4 | tee "$work/arm.txt"
diff "$work/native.txt" "$work/arm.txt"
echo "All $(wc -l <"$work/arm.txt") results are the same on Arm."
