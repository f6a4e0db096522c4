description: >
  SWAN's testbed (§5.1 of the paper), five times as fast: every pair sends all three classes over
  TCP, through brokers. Background wants all there is. Interactive and elastic demands go round in
  the paper's three minutes, each pair at its own phase; their shapes and sizes are stand-ins.
topology: 5dc-dual
duration: 72s
control:
  brokers: true
  compression: 5
  host_period: 10s
  service_period: 60s
  agent_period: 60s
  controller_period: 60s
  slots: 20
emulation: {scale: 0.03}  # at scale 1 its 2,400 connections would take hours
traffic:
  - src: HK
    dst: LA
    class: interactive
    cycle: &square {period: 36s, levels: [25Mbps, 75Mbps]}
  - src: HK
    dst: LA
    class: elastic
    cycle: &triangle {period: 36s, levels: [100Mbps, 167Mbps, 233Mbps, 300Mbps, 233Mbps, 167Mbps]}
  - {src: HK, dst: LA, class: background, demand: unbounded}
  - {src: HK, dst: NY, class: interactive, cycle: {<<: *square, phase: 1.8s}}
  - {src: HK, dst: NY, class: elastic, cycle: {<<: *triangle, phase: 1.8s}}
  - {src: HK, dst: NY, class: background, demand: unbounded}
  - {src: HK, dst: FL, class: interactive, cycle: {<<: *square, phase: 3.6s}}
  - {src: HK, dst: FL, class: elastic, cycle: {<<: *triangle, phase: 3.6s}}
  - {src: HK, dst: FL, class: background, demand: unbounded}
  - {src: HK, dst: BA, class: interactive, cycle: {<<: *square, phase: 5.4s}}
  - {src: HK, dst: BA, class: elastic, cycle: {<<: *triangle, phase: 5.4s}}
  - {src: HK, dst: BA, class: background, demand: unbounded}
  - {src: LA, dst: HK, class: interactive, cycle: {<<: *square, phase: 7.2s}}
  - {src: LA, dst: HK, class: elastic, cycle: {<<: *triangle, phase: 7.2s}}
  - {src: LA, dst: HK, class: background, demand: unbounded}
  - {src: LA, dst: NY, class: interactive, cycle: {<<: *square, phase: 9s}}
  - {src: LA, dst: NY, class: elastic, cycle: {<<: *triangle, phase: 9s}}
  - {src: LA, dst: NY, class: background, demand: unbounded}
  - {src: LA, dst: FL, class: interactive, cycle: {<<: *square, phase: 10.8s}}
  - {src: LA, dst: FL, class: elastic, cycle: {<<: *triangle, phase: 10.8s}}
  - {src: LA, dst: FL, class: background, demand: unbounded}
  - {src: LA, dst: BA, class: interactive, cycle: {<<: *square, phase: 12.6s}}
  - {src: LA, dst: BA, class: elastic, cycle: {<<: *triangle, phase: 12.6s}}
  - {src: LA, dst: BA, class: background, demand: unbounded}
  - {src: NY, dst: HK, class: interactive, cycle: {<<: *square, phase: 14.4s}}
  - {src: NY, dst: HK, class: elastic, cycle: {<<: *triangle, phase: 14.4s}}
  - {src: NY, dst: HK, class: background, demand: unbounded}
  - {src: NY, dst: LA, class: interactive, cycle: {<<: *square, phase: 16.2s}}
  - {src: NY, dst: LA, class: elastic, cycle: {<<: *triangle, phase: 16.2s}}
  - {src: NY, dst: LA, class: background, demand: unbounded}
  - {src: NY, dst: FL, class: interactive, cycle: {<<: *square, phase: 18s}}
  - {src: NY, dst: FL, class: elastic, cycle: {<<: *triangle, phase: 18s}}
  - {src: NY, dst: FL, class: background, demand: unbounded}
  - {src: NY, dst: BA, class: interactive, cycle: {<<: *square, phase: 19.8s}}
  - {src: NY, dst: BA, class: elastic, cycle: {<<: *triangle, phase: 19.8s}}
  - {src: NY, dst: BA, class: background, demand: unbounded}
  - {src: FL, dst: HK, class: interactive, cycle: {<<: *square, phase: 21.6s}}
  - {src: FL, dst: HK, class: elastic, cycle: {<<: *triangle, phase: 21.6s}}
  - {src: FL, dst: HK, class: background, demand: unbounded}
  - {src: FL, dst: LA, class: interactive, cycle: {<<: *square, phase: 23.4s}}
  - {src: FL, dst: LA, class: elastic, cycle: {<<: *triangle, phase: 23.4s}}
  - {src: FL, dst: LA, class: background, demand: unbounded}
  - {src: FL, dst: NY, class: interactive, cycle: {<<: *square, phase: 25.2s}}
  - {src: FL, dst: NY, class: elastic, cycle: {<<: *triangle, phase: 25.2s}}
  - {src: FL, dst: NY, class: background, demand: unbounded}
  - {src: FL, dst: BA, class: interactive, cycle: {<<: *square, phase: 27s}}
  - {src: FL, dst: BA, class: elastic, cycle: {<<: *triangle, phase: 27s}}
  - {src: FL, dst: BA, class: background, demand: unbounded}
  - {src: BA, dst: HK, class: interactive, cycle: {<<: *square, phase: 28.8s}}
  - {src: BA, dst: HK, class: elastic, cycle: {<<: *triangle, phase: 28.8s}}
  - {src: BA, dst: HK, class: background, demand: unbounded}
  - {src: BA, dst: LA, class: interactive, cycle: {<<: *square, phase: 30.6s}}
  - {src: BA, dst: LA, class: elastic, cycle: {<<: *triangle, phase: 30.6s}}
  - {src: BA, dst: LA, class: background, demand: unbounded}
  - {src: BA, dst: NY, class: interactive, cycle: {<<: *square, phase: 32.4s}}
  - {src: BA, dst: NY, class: elastic, cycle: {<<: *triangle, phase: 32.4s}}
  - {src: BA, dst: NY, class: background, demand: unbounded}
  - {src: BA, dst: FL, class: interactive, cycle: {<<: *square, phase: 34.2s}}
  - {src: BA, dst: FL, class: elastic, cycle: {<<: *triangle, phase: 34.2s}}
  - {src: BA, dst: FL, class: background, demand: unbounded}
