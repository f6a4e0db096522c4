# vagrant up, vagrant ssh, then: cd /vagrant && scripts/swanbed demo
require "digest"

cpus = Integer(ENV.fetch("SWANBED_CPUS", "2"))
memory_mb = Integer(ENV.fetch("SWANBED_MEMORY_MB", "4096"))
arm = RbConfig::CONFIG["host_cpu"].match?(/arm64|aarch64/)

# SWANBED_BOX is a box's name, or the URL or file of a box or of its catalogue.
# The default names need HashiCorp's registry, unless the host has those boxes already.
use_box = lambda do |vm, default|
  box = ENV.fetch("SWANBED_BOX", "")
  place = File.file?(box) ? File.expand_path(box) : box[%r{\A[a-z]+://.+}]
  if place&.end_with?(".json")
    vm.box = place # a catalogue has the box's name in it
  elsif place
    vm.box = "swanbed-#{Digest::SHA256.hexdigest(place)[0, 8]}" # another place, another download
    vm.box_url = place
  else
    vm.box = box.empty? ? default : box
  end
end

Vagrant.configure("2") do |config|
  # Vagrant 2.4 and later fetch the box that matches the host's architecture.
  use_box.call(config.vm, "bento/debian-13")
  config.vm.box_check_update = false # a box that the host has must start with no registry
  config.vm.hostname = "swanbed"

  # The live view controls a root process, so only the host itself may reach it.
  config.vm.network "forwarded_port", guest: 8470, host: 8470, host_ip: "127.0.0.1",
                                      auto_correct: true
  # Some boxes turn the shared folder off.
  config.vm.synced_folder ".", "/vagrant", disabled: false

  config.vm.provider "virtualbox" do |machine|
    machine.cpus = cpus
    machine.memory = memory_mb
  end

  config.vm.provider "libvirt" do |machine, override|
    # Bento publishes no Debian 13 for libvirt.
    use_box.call(override.vm, "cloud-image/debian-13")
    # rsync would leave the results in the VM. Over NFS, all that is written is the host user's.
    override.vm.synced_folder ".", "/vagrant", type: "nfs", nfs_version: 4, nfs_udp: false
    machine.cpus = cpus
    machine.memory = memory_mb
    machine.machine_virtual_size = 20 # GB; a cloud image's disk is small
    machine.cpu_mode = "host-passthrough"
    if arm # The defaults describe a PC.
      machine.machine_arch = "aarch64"
      machine.machine_type = "virt"
      machine.loader = "/usr/share/AAVMF/AAVMF_CODE.fd"
      machine.nvram = "/var/lib/libvirt/qemu/nvram/#{File.basename(__dir__)}_swanbed_VARS.fd"
      machine.features = ["acpi"]
      machine.input type: "mouse", bus: "virtio"
      machine.video_type = "virtio"
    end
  end

  config.vm.provision "shell", privileged: false,
                               inline: "bash /vagrant/scripts/provision --forwarded"
end
