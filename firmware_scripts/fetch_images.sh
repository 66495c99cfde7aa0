#!/usr/bin/env bash
# shellcheck source-path=SCRIPTDIR source=common.sh
source "$(dirname -- "$(readlink -f -- "$0")")/common.sh" || exit

usage() {
    cat <<'END'
Usage: fetch_images.sh DEVICE... [--dir DIR] [--dry-run]

Download UHD's firmware and FPGA images. No radio is opened or flashed.

  DEVICE      n210, b2xx or x3xx
  --dir DIR   where the images go (default: UHD_IMAGES_DIR, or UHD's own
              directory, which usually needs sudo)
  --dry-run   print the commands and change nothing

The uhd_images_downloader first on PATH must belong to the UHD that SoapyUHD
links. It replaces stock images, so give custom ones names of their own.
END
}

directory=''
parse_arguments --dir=directory -- "$@"
((${#operands[@]})) || bad_usage "no device; name n210, b2xx or x3xx"
targets=()
for device in "${operands[@]}"; do
    case $device in
        n210) targets+=(usrp2_n210) ;;
        b2xx | x3xx) targets+=("$device") ;;
        *) bad_usage "unknown device '$device'; name n210, b2xx or x3xx" ;;
    esac
done
directory=${directory:-${UHD_IMAGES_DIR-}}
location=()
if [[ -n $directory ]]; then
    [[ -d $directory || ! -e $directory ]] ||
        bad_usage "'$directory' is not a directory; choose another with --dir"
    directory=$(realpath -ms -- "$directory")
    location=(-i "$directory")
fi
need_uhd_tool uhd_images_downloader

echo "Files named like UHD's stock images in ${directory:-its image directory} may be replaced."
for target in "${targets[@]}"; do
    run uhd_images_downloader -t "$target" "${location[@]}" ||
        fail "the download failed with status $?; if permission was denied, use sudo or --dir"
done
[[ -z $directory ]] ||
    report "Set UHD_IMAGES_DIR=${directory@Q} for flash.sh and for whatever opens the radio."
