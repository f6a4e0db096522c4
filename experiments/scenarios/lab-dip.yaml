description: >
  Lab 2 with TCP in three classes. At 3 s, New York and Florida trade their links to Barcelona.
  Florida's switch takes half a second over every change.
topology: 5dc
duration: 8s
control: {updates: one-shot, slots: 10}
emulation: {slow_switches: {FL: 500ms}}
traffic:
  - {src: NY, dst: BA, class: interactive, demand: 100Mbps, split: &ny [{path: [NY, BA], weight: 1}]}
  - {src: NY, dst: BA, class: elastic, demand: 500Mbps, split: *ny}
  - {src: NY, dst: BA, class: background, demand: 200Mbps, split: *ny}
  - {src: FL, dst: BA, class: interactive, demand: 100Mbps, split: &fl [{path: [FL, BA], weight: 1}]}
  - {src: FL, dst: BA, class: elastic, demand: 500Mbps, split: *fl}
  - {src: FL, dst: BA, class: background, demand: 200Mbps, split: *fl}
events:
  - {at: 3s, split: {src: NY, dst: BA, class: interactive, tunnels: &by-fl [{path: [NY, FL, BA], weight: 1}]}}
  - {at: 3s, split: {src: NY, dst: BA, class: elastic, tunnels: *by-fl}}
  - {at: 3s, split: {src: NY, dst: BA, class: background, tunnels: *by-fl}}
  - {at: 3s, split: {src: FL, dst: BA, class: interactive, tunnels: &by-ny [{path: [FL, NY, BA], weight: 1}]}}
  - {at: 3s, split: {src: FL, dst: BA, class: elastic, tunnels: *by-ny}}
  - {at: 3s, split: {src: FL, dst: BA, class: background, tunnels: *by-ny}}
