description: >
  Five data centres under SWAN.
  At 6 s, Los Angeles asks for more, and the controller makes room in steps that congest nothing
  but background traffic. At 13 s the New York–Barcelona link fails, and the switches
  fail over by themselves; at 20 s it is back.
topology: 5dc
duration: 26s
traffic:
  - {src: NY, dst: BA, class: interactive, protocol: udp, demand: 200Mbps}
  - {src: HK, dst: BA, class: elastic, protocol: udp, demand: 500Mbps}
  - {src: LA, dst: NY, class: elastic, protocol: udp, demand: 300Mbps}
  - {src: HK, dst: FL, class: background, protocol: udp, demand: 1500Mbps}
  - {src: LA, dst: BA, class: background, protocol: udp, demand: 500Mbps}
events:
  - {at: 6s, demand: {src: LA, dst: NY, class: elastic, demand: 900Mbps}}
  - {at: 13s, link_down: [NY, BA]}
  - {at: 20s, link_up: [NY, BA]}
