#!/usr/bin/env bash
# shellcheck source-path=SCRIPTDIR source=common.sh
source "$(dirname -- "$(readlink -f -- "$0")")/common.sh" || exit

usage() {
    cat <<'END'
Usage: setup_permissions.sh [--user NAME] [--group NAME] [--rules FILE | --no-udev] [--dry-run]

Activate UHD's udev rules for USB radios, and let one user run threads at
real-time priority. Needs root. The stock rules give every user access.

  --user NAME    who runs the radio (default: whoever called sudo)
  --group NAME   group that gets the priority; created if missing (default: usrp)
  --rules FILE   UHD's uhd-usrp.rules (default: look where UHD installs it)
  --no-udev      set only the priority; an N210 or X3xx needs no udev rules
  --dry-run      print the commands and change nothing

Log in again afterwards. A systemd service needs LimitRTPRIO=99 in its unit.
END
}

user='' group=usrp rules='' no_udev=false
parse_arguments --user=user --group=group --rules=rules --no-udev=no_udev -- "$@"
at_most_operands 0
user=${user:-${SUDO_USER:-$(id -un)}}
for name in "$user" "$group"; do
    [[ $name =~ ^[A-Za-z_][A-Za-z0-9_.@-]{0,63}$ ]] ||
        bad_usage "'$name' is not a user or group name; check --user and --group"
done
if [[ -n $rules ]]; then
    if $no_udev; then bad_usage "--rules and --no-udev conflict; give one of them"; fi
    check_file --rules "$rules"
fi
$dry_run || id -u -- "$user" &>/dev/null ||
    bad_usage "there is no user '$user'; name an existing one with --user"
need_root
need_tool groupadd passwd
need_tool usermod passwd

first_system_file() {
    local path
    for path; do
        path=$(system_path "$path")
        if [[ -f $path ]]; then
            echo "$path"
            return
        fi
    done
}

set_udev() {
    local packaged installed
    need_tool udevadm udev
    packaged=$(first_system_file {/usr,}/lib/udev/rules.d/60-uhd-host.rules)
    installed=$(system_path /etc/udev/rules.d/uhd-usrp.rules)
    if [[ -z $rules && -n $packaged ]]; then
        echo "The uhd-host package has already installed the rules as $packaged."
    else
        rules=${rules:-$(first_system_file /usr{/local,}/lib{,exec}/uhd/utils/uhd-usrp.rules)}
        if [[ -n $rules ]]; then
            write_file "$installed" "$(<"$rules")"
        elif $dry_run; then
            warn "UHD's udev rules were not found; a real run needs uhd-host or --rules"
            show cp uhd-usrp.rules "$installed"
        else
            fail "UHD's udev rules were not found; run 'sudo apt install uhd-host'," \
                "or give --rules FILE or --no-udev"
        fi
    fi
    run udevadm control --reload-rules || fail "udevadm failed; check that udev is running"
    run udevadm trigger || fail "udevadm failed; unplug the radio and plug it in again"
}

$no_udev || set_udev
run groupadd --force --system "$group" || fail "groupadd failed; try another --group"
run usermod --append --groups "$group" "$user" || fail "usermod failed; add $user to $group"
# The last file wins, so this name sorts after any limit that a UHD package sets.
write_file "$(system_path /etc/security/limits.d/zz-aircomp.conf)" \
    "# Real-time priority for USRP streaming, from aircomp."$'\n'"@$group - rtprio 99"
report "Log in again as $user; 'ulimit -r' should then print 99."
report "A systemd service needs LimitRTPRIO=99 in its unit instead."
