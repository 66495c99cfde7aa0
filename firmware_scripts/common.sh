# shellcheck shell=bash
# Sourced by the scripts beside it, each of which defines usage().

set -euo pipefail
# Character ranges and decimal points must not depend on the locale.
export LC_ALL=C

dry_run=false

warn() {
    printf '%s: %s\n' "${0##*/}" "$*" >&2
}

fail() {
    warn "$@"
    exit 1
}

bad_usage() {
    warn "$@"
    printf "See '%s --help'.\n" "${0##*/}" >&2
    exit 2
}

# For reports of work done, which would be false in a dry run.
report() {
    $dry_run || printf '%s\n' "$*"
}

# Takes pairs of --option=variable, then --, then the command line. A variable that holds
# "false" is a switch. Everything that is no option goes into the array `operands`.
parse_arguments() {
    local -A variables=([--dry-run]=dry_run) switches=() seen=()
    local option variable value
    while [[ $1 != -- ]]; do
        variables[${1%=*}]=${1#*=}
        shift
    done
    shift
    for option in "${!variables[@]}"; do
        variable=${variables[$option]}
        [[ ${!variable} != false ]] || switches[$option]=1
    done
    operands=()
    while (($#)); do
        option=${1%%=*}
        if [[ $1 == -h || $1 == --help ]]; then
            usage
            exit 0
        elif [[ $1 != -* ]]; then
            operands+=("$1")
        elif [[ ! $option =~ ^[a-z-]+$ || -z ${variables[$option]-} ]]; then
            bad_usage "unknown option '$option'; check its spelling"
        else
            [[ -z ${seen[$option]-} ]] || bad_usage "$option is repeated; give it once"
            seen[$option]=1
            if [[ -n ${switches[$option]-} ]]; then
                [[ $1 == "$option" ]] || bad_usage "$option takes no value; give it alone"
                value=true
            elif [[ $1 == *=* ]]; then
                value=${1#*=}
            else
                value=${2-}
                (($# < 2)) || shift
            fi
            # A forgotten value must not swallow a following --dry-run.
            [[ -n $value && $value != -* ]] || bad_usage "$option needs a value; put one after it"
            printf -v "${variables[$option]}" %s "$value"
        fi
        shift
    done
}

at_most_operands() {
    ((${#operands[@]} <= $1)) || bad_usage "unexpected argument '${operands[$1]}'; remove it"
}

# One host only: UHD would answer a broadcast address with whichever radio replies first.
is_host_address() {
    local octet='(0|[1-9][0-9]{0,2})'
    [[ $1 =~ ^$octet\.$octet\.$octet\.$octet$ ]] || return 1
    local -a part=("${BASH_REMATCH[@]:1}")
    ((part[0] > 0 && part[0] < 224 && part[1] < 256 && part[2] < 256)) &&
        ((part[3] > 0 && part[3] < 255))
}

check_radio_address() {
    [[ -n $1 ]] || bad_usage "no radio address; give one, such as --addr 192.168.10.2"
    is_host_address "$1" ||
        bad_usage "'$1' is not the IPv4 address of one radio; write it like --addr 192.168.10.2"
}

check_file() {
    [[ -f $2 && -r $2 && -s $2 ]] || bad_usage "$1 '$2' is missing, empty or unreadable; check it"
}

need_tool() {
    $dry_run || command -v -- "$1" >/dev/null ||
        fail "$1 is not on PATH; install it with: sudo apt install $2"
}

# Images from one UHD release do not work with the library of another.
need_uhd_tool() {
    need_tool "$1" uhd-host
    local first='' copy
    while IFS= read -r copy; do
        first=${first:-$copy}
        [[ $copy -ef $first ]] || warn "using $first, but $copy exists too;" \
            "put the UHD that SoapyUHD links first on PATH"
    done < <(type -ap -- "$1")
}

need_root() {
    $dry_run || [[ $(id -u) == 0 ]] ||
        fail "this changes system settings; run it with sudo, or preview it with --dry-run"
}

# Where a system file is. The tests set the prefix so that they leave the machine alone.
system_path() {
    printf '%s\n' "${AIRCOMP_SYSTEM_ROOT-}$1"
}

# Prints a command so that it can be pasted into a shell.
show() {
    local word line=+
    for word; do
        [[ $word =~ ^[A-Za-z0-9_./:,=@+-]+$ ]] || printf -v word %q "$word"
        line+=" $word"
    done
    printf '%s\n' "$line"
}

# The command keeps our output streams, so its own errors reach the user intact.
run() {
    show "$@"
    $dry_run || "$@"
}

confirm() {
    local expected=$1 option=$2 answer=''
    if $dry_run; then return; fi
    printf "Type '%s' to go on: " "$expected" >&2
    read -r answer || echo >&2
    [[ $answer == "$expected" ]] ||
        fail "not confirmed, so nothing was done; type '$expected' or pass $option"
}

# Keeps a differing file as PATH.bak.N, a name that sysctl, udev and PAM all ignore.
write_file() {
    local path=$1 content=$2 number=1
    if [[ -f $path && -r $path && $(<"$path") == "$content" ]]; then
        echo "$path is up to date."
        return
    fi
    if [[ -e $path || -L $path ]]; then
        while [[ -e $path.bak.$number || -L $path.bak.$number ]]; do number=$((number + 1)); done
        warn "$path differs; the old file goes to $path.bak.$number"
        run mv -- "$path" "$path.bak.$number"
    fi
    [[ -d ${path%/*} ]] || run mkdir -p -- "${path%/*}"
    printf "%s <<'END'\n%s\nEND\n" "$(show tee "$path")" "$content"
    $dry_run || (umask 022 && printf '%s\n' "$content" >"$path")
}
