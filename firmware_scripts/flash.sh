#!/usr/bin/env bash
# shellcheck source-path=SCRIPTDIR source=common.sh
source "$(dirname -- "$(readlink -f -- "$0")")/common.sh" || exit

usage() {
    cat <<'END'
Usage: flash.sh n210 --addr IP [--fw-path FILE] [--fpga-path FILE] [--reset] [--yes] [--dry-run]
       flash.sh x3xx --addr IP (--fpga HG|XG | --fpga-path FILE) [--yes] [--dry-run]

Write images to one radio, after you confirm by typing its address. Run
fetch_images.sh first. A B2xx has nothing to flash.

  --addr IP          the radio's IPv4 address
  --fw-path FILE     custom N210 firmware
  --fpga-path FILE   custom FPGA image; it must match the board revision
  --fpga HG|XG       stock X3xx image: port 0 at 1 GbE (HG) or 10 GbE (XG)
  --reset            reboot the N210 once firmware and FPGA are both written
  --yes              confirm without being asked
  --dry-run          print the command and change nothing

To recover an N210, hold S2 while powering on and flash it at 192.168.10.2.
This script never writes the safe image that S2 boots.
END
}

address='' firmware='' fpga_image='' variant='' reset=false yes=false
parse_arguments --addr=address --fw-path=firmware --fpga-path=fpga_image --fpga=variant \
    --reset=reset --yes=yes -- "$@"
at_most_operands 1
device=${operands[0]-}
case $device in
    n210)
        [[ -z $variant ]] || bad_usage "--fpga is for an X3xx; leave it out or use --fpga-path"
        device_args=type=usrp2,addr=$address
        next_step="Power-cycle the radio to load them."
        if $reset; then
            device_args+=,reset
            next_step="The radio is rebooting."
        fi
        recovery="If it no longer boots, hold S2 while powering on and flash it at 192.168.10.2."
        ;;
    x3xx)
        [[ -z $firmware ]] || bad_usage "an X3xx has no separate firmware; leave out --fw-path"
        if $reset; then bad_usage "an X3xx needs a power cycle; leave out --reset"; fi
        # No default: the wrong variant changes the speed of the port that reaches the radio.
        [[ $variant =~ ^[HX]G$ && -z $fpga_image || -z $variant && -n $fpga_image ]] ||
            bad_usage "an X3xx needs one image; give --fpga HG, --fpga XG or --fpga-path FILE"
        device_args=type=x300,addr=$address${variant:+,fpga=$variant}
        next_step="Power-cycle the radio to load them."
        recovery=''
        ;;
    b2xx)
        bad_usage "a B2xx has nothing to flash, as UHD loads its images on opening it;" \
            "run 'fetch_images.sh b2xx', or pass custom ones as the device arguments fpga= and fw="
        ;;
    '') bad_usage "no device; name n210 or x3xx" ;;
    *) bad_usage "unknown device '$device'; name n210 or x3xx" ;;
esac
check_radio_address "$address"
loader=(uhd_image_loader "--args=$device_args")
if [[ -n $firmware ]]; then
    check_file --fw-path "$firmware"
    loader+=("--fw-path=$(realpath -s -- "$firmware")")
fi
if [[ -n $fpga_image ]]; then
    check_file --fpga-path "$fpga_image"
    loader+=("--fpga-path=$(realpath -s -- "$fpga_image")")
fi
need_uhd_tool uhd_image_loader

echo "This rewrites the flash of the $device at $address. Keep power and network connected."
$yes || confirm "$address" --yes
run "${loader[@]}" || fail "uhd_image_loader failed with status $?." \
    "If it had begun writing, flash again before you power the radio off.${recovery:+ $recovery}"
report "The images are written. $next_step"
