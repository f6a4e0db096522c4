description: >
  Lab 7, a controller of your own. Two flows cross G-Scale, and at 2 s a link fails under one of them.
topology: gscale
duration: 5s
emulation: {clock: virtual}
traffic:
  - {src: s1, dst: s9, protocol: udp, demand: 50Mbps}
  - {src: s3, dst: s6, protocol: udp, demand: 50Mbps}
events:
  - {at: 2s, link_down: [s7, s9]}
expect:
  - {name: delivers, demand_met: {min: 99%}, until: 1.5s}
  - {name: recovers, demand_met: {min: 99%}, from: 4s}
  - {name: within 50 ms, outage: {max: 50ms}}
