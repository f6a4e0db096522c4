# shellcheck shell=bash
# What a client asks of the server. It sends this file, and then one call with quoted arguments.
set -euo pipefail
cd
base=$PWD/.swanbed

die() { echo "$*" >&2; exit 1; }

# A job holds its lock for as long as it lives, so a reboot or a kill shows as `lost`.
state() {
    local job=$base/jobs/$1
    if [[ ! -f $job/lock ]]; then echo absent
    elif ! flock -ns "$job/lock" true; then echo running
    elif [[ -s $job/status ]]; then cat "$job/status"
    else echo lost
    fi
}

states() {
    local job
    for job in "$base"/jobs/*/lock; do
        job=${job%/lock}
        [[ ! -d $job ]] || echo "${job##*/} $(state "${job##*/}")"
    done
}

has() { [[ ! -d $base/$1 ]] || echo yes; }

# The folder appears whole or not at all. Another client may be sending the same one.
receive() {
    local place=$base/$1
    [[ -d $base ]] || mkdir -p -m 700 "$base"
    mkdir -p "${place%/*}"
    draft=$(mktemp -d "$base/incoming.XXXXXX")
    trap 'rm -rf "$draft"' EXIT
    base64 -d | tar -xzm -C "$draft"
    mv -T "$draft" "$place" 2>/dev/null || [[ -d $place ]]
}

# With no terminal and no helper to ask through, sudo works only if it needs no password.
detach() {
    local job=$base/jobs/$1
    shift
    { command -v setsid && command -v flock; } >/dev/null ||
        die "setsid or flock is missing: the server must be Linux, with util-linux"
    exec 9>"$job/lock" 8>>"$job/progress"
    flock -w 10 9
    unset SUDO_ASKPASS SWANBED_VENV
    trap '' HUP
    # shellcheck disable=SC2016
    SWANBED_SUDO=1 setsid bash -c '"$@" remote-job "$0"; echo $? >"$0/status"' "$job" "$@" \
        </dev/null >&8 2>&8 &
}

start_named() {
    type -P -- "$2" >/dev/null ||
        { rm -r "$base/jobs/$1"; die "--remote-swanbed: there is no program $2"; }
    detach "$1" "$2"
}

start_sent() {
    # shellcheck disable=SC2016
    detach "$1" bash -c 'source "$1"; shift; ensure base; exec "$python" -P -m swanbed "$@"' \
        swanbed "$base/$2/scripts/setup"
}

# The empty lines on stderr show that the connection lives, and end this loop when it does not.
follow() {
    local now=running
    exec 3<"$base/jobs/$1/progress"
    while [[ $now == running ]]; do
        sleep 0.2
        now=$(state "$1")
        cat <&3
        echo >&2
    done
}

stop() { touch "$base/jobs/$1/stop"; }
order() { cat "$base/jobs/$1/job.json"; }
results() { tar -cz -C "$base/jobs/$1/results" .; }
