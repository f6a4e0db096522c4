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
    user=$(id -nu 1000)
    sudo -H -u "$user" sh -ec '
      cd
      [ -d swanbed ] || git clone --quiet -- "$1" swanbed
      bash swanbed/scripts/provision' sh "$source"
