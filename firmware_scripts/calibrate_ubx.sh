#!/usr/bin/env bash
# shellcheck source-path=SCRIPTDIR source=common.sh
source "$(dirname -- "$(readlink -f -- "$0")")/common.sh" || exit

usage() {
    cat <<'END'
Usage: calibrate_ubx.sh n210|x3xx --addr IP [--freq-start HZ --freq-stop HZ] [--freq-step HZ]
                        [--dir DIR] [--ports-disconnected] [--dry-run]

Calibrate a UBX's RX IQ balance, TX IQ balance and TX DC offset. THIS TRANSMITS
for several minutes: disconnect everything from the RF ports first.

  --addr IP              the radio's IPv4 address
  --freq-start HZ        narrow the sweep (default: the board's whole range);
  --freq-stop HZ         it must cover the LO, at the carrier plus the LO offset
  --freq-step HZ         distance between points (default: UHD's)
  --dir DIR              where the tables go (default: UHD_CAL_DATA_PATH, or the
                         calling user's home)
  --ports-disconnected   confirm without being asked
  --dry-run              print the commands and change nothing

New tables take the place of the board's earlier ones, which UHD renames. If
another user runs the radio, set UHD_CAL_DATA_PATH to DIR for that user.
On an X3xx, only the daughterboard that UHD selects by default is calibrated.
END
}

address='' start='' stop='' step='' directory='' disconnected=false
parse_arguments --addr=address --freq-start=start --freq-stop=stop --freq-step=step \
    --dir=directory --ports-disconnected=disconnected -- "$@"
at_most_operands 1
device=${operands[0]-}
case $device in
    n210) type=usrp2 ;;
    x3xx) type=x300 ;;
    b2xx) bad_usage "UHD's calibration tools reject a B2xx; avoid its leakage with an LO offset" ;;
    '') bad_usage "no device; name n210 or x3xx" ;;
    *) bad_usage "unknown device '$device'; name n210 or x3xx" ;;
esac
check_radio_address "$address"
arguments=("--args=type=$type,addr=$address")

# Bash cannot compare numbers such as 5.8e9.
ascending() {
    awk -v a="$1" -v b="$2" -v c="$3" 'BEGIN { exit !(a + 0 <= b + 0 && b + 0 <= c + 0) }'
}

add_frequency() {
    local name=$1 value=$2 lowest=$3 example=$4
    [[ -n $value ]] || return 0
    if [[ ! $value =~ ^[0-9]+(\.[0-9]+)?([eE]\+?[0-9]{1,2})?$ ]] ||
        ! ascending "$lowest" "$value" 6e9; then
        bad_usage "--freq-$name '$value' is not from $lowest to 6e9 Hz; write it like $example"
    fi
    arguments+=("--freq_$name=$value")
}

add_frequency start "$start" 10e6 5.7e9
add_frequency stop "$stop" 10e6 5.9e9
add_frequency step "$step" 1e3 5e6
if [[ -n $start$stop ]]; then
    [[ -n $start && -n $stop ]] ||
        bad_usage "the sweep has only one end; give both --freq-start and --freq-stop"
    ascending 0 "$start" "$stop" || bad_usage "--freq-start is above --freq-stop; swap them"
fi
directory=${directory:-${UHD_CAL_DATA_PATH-}}
environment=()
if [[ -n $directory ]]; then
    [[ -d $directory || ! -e $directory ]] ||
        bad_usage "'$directory' is not a directory; choose another with --dir"
    directory=$(realpath -ms -- "$directory")
    environment=(env "UHD_CAL_DATA_PATH=$directory")
fi
tools=(uhd_cal_rx_iq_balance uhd_cal_tx_iq_balance uhd_cal_tx_dc_offset)
for tool in "${tools[@]}"; do need_uhd_tool "$tool"; done

echo "The $device at $address will TRANSMIT. Disconnect everything from its RF ports."
echo "The new tables take the place of this board's earlier ones, which UHD renames."
$disconnected || confirm disconnected --ports-disconnected
if [[ -n $directory ]]; then
    # UHD would find out only after the sweep.
    run mkdir -p -- "$directory" || fail "cannot create $directory; choose another with --dir"
    $dry_run || [[ -w $directory ]] || fail "cannot write to $directory; choose another with --dir"
fi
for tool in "${tools[@]}"; do
    run "${environment[@]}" "$tool" "${arguments[@]}" ||
        fail "$tool failed with status $?, so the calibration is incomplete; fix that and rerun"
done
if [[ -n $directory ]]; then
    report "Calibrated. Set UHD_CAL_DATA_PATH=${directory@Q} for whatever opens the radio."
else
    report "Calibrated. Other users need UHD_CAL_DATA_PATH to find the tables in your home."
fi
