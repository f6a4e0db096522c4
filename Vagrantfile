# vagrant up, vagrant ssh, then: cd /vagrant && scripts/swanbed demo
require "digest"

cpus = Integer(ENV.fetch("SWANBED_CPUS", "2"))
memory_mb = Integer(ENV.fetch("SWANBED_MEMORY_MB", "4096"))
arm = RbConfig::CONFIG["host_cpu"].match?(/arm64|aarch64/)

# SWANBED_BOX is a box's name, or the URL or file of a box or of its catalogue.
# The default needs no registry. Canonical makes it only for VirtualBox on x86-64.
given = ENV.fetch("SWANBED_BOX", "")
box = given
box = "https://cloud-images.ubuntu.com/jammy/current/jammy-server-cloudimg-amd64-vagrant.box" if given.empty?
place = File.file?(box) ? File.expand_path(box) : box[%r{\A[a-z]+://.+}]

Vagrant.configure("2") do |config|
  if place && !place.end_with?(".json") # a catalogue has the box's name in it
    config.vm.box = "swanbed-#{Digest::SHA256.hexdigest(place)[0, 8]}" # another place, another download
    config.vm.box_url = place
  else
    config.vm.box = place || box
  end
  config.trigger.before :up do |trigger|
    trigger.ruby do |_, machine|
      if given.empty? && !machine.id && (arm || machine.provider_name != :virtualbox)
        abort "swanbed: the default box is for VirtualBox on x86-64 alone. Here, start a cloud image " \
              "with cloud-init.yaml, as in Multipass, or set SWANBED_BOX to a Debian or Ubuntu box " \
              "of your own. docs/install.md has the commands."
      end
    end
  end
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
    # Ubuntu's boxes log their boot to a serial port, and crawl if nothing reads it.
    machine.customize ["modifyvm", :id, "--uart1", "0x3F8", "4", "--uartmode1", "file", File::NULL] if given.empty?
  end

  config.vm.provider "libvirt" do |machine, override|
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
