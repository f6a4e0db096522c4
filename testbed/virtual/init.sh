# The guest's first process. `guest.py` puts lines before these that set the environment, and
# $folder, $exchange, $start_in, $output and $errors, and the command in "$@".
set -e
# The guest has no console, but its kernel's log reaches the host. <0> is that log's top priority.
exec 2>/dev/kmsg
trap 'echo "<0>the guest could not start, because this failed: $BASH_COMMAND" >&2' ERR

# Until the guest has a /proc of its own, this name is the host kernel's working directory. Using
# it keeps the folder's name, which may hold any character, out of mount's options.
HOST_FOLDER=/proc/self/cwd/../.

mount -n -t proc proc /proc
mount -n -t sysfs sysfs /sys
mkdir -p /dev/pts /dev/shm /dev/scratch "$folder"
mount -n -t devpts devpts /dev/pts
ln -s /proc/self/fd /dev/fd
# Programs need to write in /tmp, and the host's may hold the code, so it shows through.
mount -n -t tmpfs tmpfs /dev/scratch
mkdir /dev/scratch/upper /dev/scratch/work
mkfifo /dev/scratch/silent
mount -n -t overlay -o lowerdir=/tmp,upperdir=/dev/scratch/upper,workdir=/dev/scratch/work \
    overlay /tmp
# hostfs takes its folder as a bare option, which only the older system call for mounting passes on.
LIBMOUNT_FORCE_MOUNT2=always mount -n -t hostfs -o "$HOST_FOLDER" hostfs "$folder"
cd "$start_in" || cd /

# No limit of the guest may shape a result. These settings are the guest's alone.
echo 1000000 >/proc/sys/net/core/netdev_max_backlog  # one instant can bring many packets
for most in rmem_max wmem_max; do echo $((1 << 29)) >/proc/sys/net/core/$most; done
read -r _ memory_kb _ </proc/meminfo
pages=$((memory_kb / 4))
for protocol in tcp udp; do
    echo $((pages * 5 / 8)) $((pages * 6 / 8)) $((pages * 7 / 8)) >/proc/sys/net/ipv4/${protocol}_mem
done
echo 1048576 >/proc/sys/fs/file-max
ulimit -n 262144

exec {silent}<>/dev/scratch/silent
pause() { read -r -t "$1" -u "$silent" || true; }  # `sleep` would cost a process each time

# Open vSwitch 3.1 forwards nothing if it starts in a kernel's first 10 s.
pause 11

# Shows the host that time passes, and closes the command's input when the host asks it to stop.
tick() {
    exec {clock}>"$exchange/clock"
    while [[ ! -e $exchange/stop ]]; do
        printf . >&"$clock"
        pause "$tick_s"
    done
}

status=0
"$@" < <(tick) >>"$output" 2>>"$errors" || status=$?
echo "$status" >"$exchange/status"
exec sleep infinity  # the host ends the guest; a first process that exits would panic it
