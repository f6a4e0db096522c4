#cloud-config
# Sets up swanbed on a Debian or Ubuntu cloud image, in ~/swanbed of the image's own user.
# First put the address of your clone of swanbed in the line that begins `source=`.
# docs/install.md has the commands for Multipass and libvirt.
package_update: true
packages: [git, sudo]
runcmd:
  - |
    set -e
    source='GIT_URL'
    case $source in
      GIT_*) echo "swanbed: cloud-init.yaml lacks the address to clone" >&2; exit 1 ;;
    esac
    # The image's user is number 1000, or the one whom cloud-init lets sudo. Some have only root.
    user=$(id -nu 1000 2>/dev/null) ||
      user=$(awk '/^[^#%]/ {print $1; exit}' /etc/sudoers.d/90-cloud-init-users 2>/dev/null) || true
    user=${user:-root}
    sudo -H -u "$user" sh -ec '
      cd
      [ -d swanbed ] || git clone --quiet -- "$1" swanbed
      bash swanbed/scripts/provision' sh "$source"
