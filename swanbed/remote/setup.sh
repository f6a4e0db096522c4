#!/usr/bin/env bash
# Installs what is missing: system packages, then the virtual environment.
#
#   scripts/setup [base|test|dev|EXTRA]     where EXTRA is pandas, reference, remote or sweep
#
# The other scripts source this file, call `ensure`, and then use $root and $python.
set -euo pipefail

root=$(readlink -f "${BASH_SOURCE[0]}")
root=${root%/*/*}
venv=${SWANBED_VENV:-$root/.venv}
[[ $venv == /* ]] || venv=$PWD/$venv
python=$venv/bin/python
log=$venv/setup.log
lock=$root/requirements.lock  # a server that swanbed sets up by itself has none
APT_WAIT_S=600
EXTRAS="pandas reference remote sweep"

# A tool, and the Debian package that has it.
TOOLS=(
    ovs-vswitchd:openvswitch-switch mnexec:mininet iperf3:iperf3 tc:iproute2
    ethtool:ethtool ping:iputils-ping nft:nftables unshare:util-linux
)
COMPILER=(gcc:gcc make:make flex:flex bison:bison bc:bc patch:patch xz:xz-utils bzip2:bzip2)
NEW_ENOUGH='import sys; sys.exit(sys.version_info < (3, 11))'

say() { echo "swanbed: $*" >&2; }
die() { say "$@"; exit 1; }
have() { command -v "$1" >/dev/null; }
holds() { [[ -f $1 && $(<"$1") == "$2" ]]; }

# Runs a command with its output in the log, and shows the end of that if it fails.
logged() {
    echo "+ $*" | as_owner tee -a "$log" >/dev/null
    "$@" >>"$log" 2>&1 && return
    tail -n 20 "$log" >&2
    say "those were the last lines of $log"
    return 1
}

find_missing() {
    local PATH=$PATH:/usr/local/sbin:/usr/sbin:/sbin tool
    missing=
    for tool in "${TOOLS[@]}"; do
        have "${tool%:*}" || missing+=" ${tool#*:}"
    done
}

# Packages that cannot be had are not tried again for the same user.
system_ready() {
    find_missing
    [[ -z $missing ]] || holds "$venv/.swanbed-without" "$EUID$missing"
}

stamp() {
    printf '%s\n' "$root" "$venv" "$(<"$root/pyproject.toml")"
    [[ ! -f $lock ]] || echo "$(<"$lock")"
}
venv_ready() { [[ -x $python ]] && holds "$venv/.swanbed-has-$1" "$(stamp)"; }

log_ends_with() { [[ $(tail -n 8 "$log") =~ $1 ]]; }

# Fails with $FOR_NOW if a later try may go better, as when the network is down.
FOR_NOW=75
apt_install() {
    local apt=(env LC_ALL=C DEBIAN_FRONTEND=noninteractive apt-get -q -o "DPkg::Lock::Timeout=$APT_WAIT_S")
    local updated=yes give_up=$((SECONDS + APT_WAIT_S))
    have apt-get || return 1
    if [[ $(id -u) != 0 ]]; then
        say "installing $* needs sudo"
        have sudo && sudo true || return 1
        apt=(sudo "${apt[@]}")
    fi
    say "installing $*"
    # Only `install` waits for its lock, and a new VM's first minutes are full of other updates.
    # One broken source fails the update too, though the packages may come from another.
    until logged "${apt[@]}" update --error-on=any 2>/dev/null; do
        log_ends_with "Could not get lock" && ((SECONDS < give_up)) || { updated=; break; }
        [[ ${waiting:-} ]] || say "waiting for another program to finish with apt"
        local waiting=yes
        sleep 2
    done
    logged "${apt[@]}" install -y --no-install-recommends "$@" && return
    [[ $updated ]] && log_ends_with "Unable to locate|no installation candidate" && return 1
    return $FOR_NOW
} 9<&-  # a service that apt starts must not inherit the lock

# Under `sudo scripts/...`, what is written still belongs to the user.
as_owner() {
    if [[ $EUID == 0 && -n ${SUDO_USER:-} && ! -O $root ]]; then
        sudo -H -u "$SUDO_USER" -- "$@"
    else
        "$@"
    fi
}
write() { as_owner tee "$venv/$1" >/dev/null; }

find_python() {
    local name
    for name in python3 python3.{14,13,12,11}; do
        if "$name" -I -c "import ensurepip; $NEW_ENOUGH" 2>/dev/null; then
            echo "$name"
            return
        fi
    done
    return 1
}

# One made by hand has no record of its place, and is adopted. One that was moved, or whose first
# install was cut short, has the wrong record.
venv_sound() {
    [[ ! -e $venv/.swanbed-place ]] || holds "$venv/.swanbed-place" "$place" || return 1
    "$python" -I -c "$NEW_ENOUGH" 2>/dev/null
}

create_venv() {
    local base
    if ! base=$(find_python); then
        # Ubuntu 22.04's own Python is 3.10, and it has 3.11 under a longer name.
        if ! have python3 || python3 -I -c "$NEW_ENOUGH"; then
            apt_install python3-venv || true
        else
            apt_install python3.11-venv || true
        fi
        base=$(find_python) || die "Python 3.11 or later, with its venv module, is needed" \
            "(found: $(python3 -V 2>/dev/null || echo none)). Debian 12 and Ubuntu 24.04 have" \
            "it as python3-venv, and Ubuntu 22.04 as python3.11-venv."
    fi
    say "creating $venv"
    echo unfinished | write .swanbed-place
    find "$venv/" -mindepth 1 ! -name .swanbed-place ! -name setup.log -delete
    logged as_owner "$base" -I -m venv "$venv"
}

install_venv() {
    local target=$root levels=base level pinned=()
    [[ ! -f $lock ]] || pinned=(--constraint "$lock")
    case $1 in
        base) ;;
        test) target+="[test]" levels="base test $EXTRAS" ;;
        dev) target+="[dev]" levels="base test dev $EXTRAS" ;;
        *) target+="[$1]" levels="base $1" ;;
    esac
    venv_sound || create_venv
    venv_ready base || rm -f "$venv"/.swanbed-has-*
    say "installing Python packages ($1) in $venv, which takes a minute or two"
    "$python" -I -c 'import pip' 2>/dev/null || logged as_owner "$python" -I -m ensurepip
    logged as_owner "$python" -I -m pip install --disable-pip-version-check \
        ${pinned[@]+"${pinned[@]}"} --editable "$target" ||
        die "pip failed, for the reason above; run this command again once that is mended"
    echo "$place" | write .swanbed-place
    for level in $levels; do
        stamp | write ".swanbed-has-$level"
    done
}

install_missing() (
    as_owner mkdir -p "$venv"
    [[ -w $venv ]] || die "cannot write to $venv; set SWANBED_VENV to a folder of your own"
    place=$(readlink -f "$venv")
    if have flock; then
        exec 9<"$venv"
        flock -n 9 || { say "waiting for another set-up to finish"; flock 9; }
    fi
    # A broken environment is emptied, so be sure that this folder is one.
    [[ -e $venv/pyvenv.cfg || -e $venv/.swanbed-place || -z $(ls -A -I setup.log "$venv") ]] ||
        die "$venv is not a virtual environment; set SWANBED_VENV to a new folder"

    # shellcheck disable=SC2086  # one word for each package
    if system_ready; then
        :
    elif apt_install $missing; then
        apt_install libtcmalloc-minimal4 || true  # it only makes Open vSwitch faster
    else
        status=$?
        say "warning: could not install$missing. topo, solve and plan work without;" \
            "for emulation, install them or run $root/scripts/setup with the right to sudo."
    fi
    venv_ready "$1" || install_venv "$1"
    find_missing
    [[ ${status:-} == "$FOR_NOW" ]] || echo "$EUID$missing" | write .swanbed-without
)

ensure() {
    system_ready && venv_ready "$1" || install_missing "$1" </dev/null >&2
    # Root would leave its __pycache__ folders in the user's checkout.
    [[ $EUID != 0 || -O $root ]] || export PYTHONDONTWRITEBYTECODE=1
}

# The virtual clock's kernel is compiled on first use. If these cannot be had, swanbed says so.
ensure_compiler() {
    local tool wanted=
    for tool in "${COMPILER[@]}"; do
        have "${tool%:*}" || wanted+=" ${tool#*:}"
    done
    [[ -n $wanted ]] || return 0
    # shellcheck disable=SC2086  # one word for each package
    apt_install $wanted libc6-dev </dev/null >&2 || true
}

if [[ ${BASH_SOURCE[0]} == "$0" && $* == compiler ]]; then
    ensure_compiler
elif [[ ${BASH_SOURCE[0]} == "$0" ]]; then
    [[ $# -le 1 && ${1:-base} =~ ^(base|test|dev|${EXTRAS// /|})$ ]] ||
        { echo "usage: $0 [base|test|dev|${EXTRAS// /|}]" >&2; exit 2; }
    # An extra is asked for in the middle of a command, which should not go back to apt.
    [[ " $EXTRAS " == *" ${1:-base} "* ]] || rm -f "$venv/.swanbed-without"
    ensure "${1:-base}"
fi
