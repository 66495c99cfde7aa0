#!/usr/bin/env bash
# shellcheck source-path=SCRIPTDIR source=common.sh
source "$(dirname -- "$(readlink -f -- "$0")")/common.sh" || exit

usage() {
    cat <<'END'
Usage: setup_network.sh [INTERFACE [--host-addr IP/BITS] [--mtu 1500|9000] [--rings N]] [--dry-run]

Raise the socket buffer limits, now and at every boot. With INTERFACE, also set
up the link to an N210 or X3xx. Every setting is read back. Needs root.

  --host-addr IP/BITS   address to add to this host (default: 192.168.10.1/24)
  --mtu 1500|9000       9000 is only for an X3xx at 10 GbE (default: 1500)
  --rings N             RX and TX ring size; 'ethtool -g' shows the maximum
  --dry-run             print the commands and change nothing

Interface settings last until a reboot, or until NetworkManager or
systemd-networkd resets them. Put them in that service to keep them.
END
}

host_address='' mtu='' rings=''
parse_arguments --host-addr=host_address --mtu=mtu --rings=rings -- "$@"
at_most_operands 1
interface=${operands[0]-}
if ((${#operands[@]} == 0)); then
    [[ -z $host_address$mtu$rings ]] ||
        bad_usage "--host-addr, --mtu and --rings need an interface; name one from 'ip link'"
else
    host_address=${host_address:-192.168.10.1/24} mtu=${mtu:-1500}
    [[ $interface =~ ^[A-Za-z0-9][A-Za-z0-9_.-]{0,14}$ ]] ||
        bad_usage "'$interface' is not an interface name; choose one from 'ip link'"
    if [[ ! $host_address =~ ^([0-9.]+)/([89]|[12][0-9]|30)$ ]] ||
        ! is_host_address "${BASH_REMATCH[1]}"; then
        bad_usage "'$host_address' is not a host address and prefix; write it like 192.168.10.1/24"
    fi
    [[ $mtu =~ ^(1500|9000)$ ]] ||
        bad_usage "--mtu '$mtu' is not supported; use 1500, or 9000 for an X3xx at 10 GbE"
    [[ $rings =~ ^([1-9][0-9]{0,5})?$ ]] ||
        bad_usage "--rings '$rings' is not a ring size; give a count such as 4096"
fi

# Prints 0 where the kernel has no number, as for the speed of a link that is down.
kernel_number() {
    local value
    value=$(cat -- "$(system_path "$1")" 2>/dev/null) || true
    if [[ $value =~ ^[0-9]+$ ]]; then echo "$value"; else echo 0; fi
}

read_back() {
    [[ $2 == "$3" ]] || fail "$1 reads back as '$2', not $3; $4"
    echo "$1 is $2."
}

set_buffers() {
    local -A wanted=([rmem_max]=50000000 [wmem_max]=33554432)
    local name current settings=()
    for name in rmem_max wmem_max; do
        # Something else may rely on a limit that is already higher.
        current=$(kernel_number "/proc/sys/net/core/$name")
        ((current <= wanted[$name])) || wanted[$name]=$current
        settings+=("net.core.$name=${wanted[$name]}")
    done
    # The last file wins, and some uhd-host packages set less in uhd-usrp2.conf.
    write_file "$(system_path /etc/sysctl.d/zz-aircomp.conf)" \
        "$(printf '%s\n' "# Socket buffers for USRP streaming, from aircomp." "${settings[@]}")"
    run sysctl -w "${settings[@]}" || fail "sysctl failed; in a container, run this on the host"
    if $dry_run; then return; fi
    for name in rmem_max wmem_max; do
        read_back "net.core.$name" "$(kernel_number "/proc/sys/net/core/$name")" \
            "${wanted[$name]}" "in a container, run this on the host"
    done
}

ring_sizes() {
    ethtool -g "$interface" |
        awk '/^Current/ { now = 1 } now && /^[RT]X:/ { printf "%s%s", gap, $2; gap = "/" }'
}

set_rings() {
    # Resizing drops the link, and older ethtool fails when nothing would change.
    if $dry_run || [[ $(ring_sizes) != "$rings/$rings" ]]; then
        run ethtool -G "$interface" rx "$rings" tx "$rings" ||
            fail "ethtool failed; choose --rings within the limits of 'ethtool -g $interface'"
    fi
    $dry_run || read_back "The RX/TX ring size" "$(ring_sizes)" "$rings/$rings" \
        "the driver may round it, so ask for that size"
}

set_link() {
    run ip link set dev "$interface" mtu "$mtu" up ||
        fail "ip failed; check that $interface supports an MTU of $mtu"
    run ip address replace "$host_address" dev "$interface" || fail "ip failed; check --host-addr"
    if $dry_run; then return; fi
    local remedy="check whether a network service manages $interface"
    read_back "The MTU" "$(kernel_number "/sys/class/net/$interface/mtu")" "$mtu" "$remedy"
    read_back "The host address" "$(ip -o -4 address show dev "$interface" |
        awk -v wanted="$host_address" '$4 == wanted { print $4 }')" "$host_address" "$remedy"
    local speed
    speed=$(kernel_number "/sys/class/net/$interface/speed")
    if ((speed == 0)); then
        warn "$interface reports no link speed yet; the radio needs gigabit or faster"
    elif ((speed < 1000)); then
        warn "$interface runs at $speed Mb/s but the radio needs gigabit; check cable and switch"
    elif ((speed < 10000 && mtu == 9000)); then
        warn "$interface runs at $speed Mb/s but MTU 9000 is for 10 GbE; rerun with --mtu 1500"
    fi
    echo "The settings of $interface do not survive a reboot; the buffer limits do."
}

if [[ -n $interface ]] && ! $dry_run; then
    [[ -d $(system_path "/sys/class/net/$interface") ]] ||
        bad_usage "there is no interface '$interface'; choose one from 'ip link'"
fi
need_root
need_tool sysctl procps
[[ -z $interface ]] || need_tool ip iproute2
[[ -z $rings ]] || need_tool ethtool ethtool

set_buffers
[[ -z $interface ]] || set_link
[[ -z $rings ]] || set_rings
