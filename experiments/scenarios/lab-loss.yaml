description: >
  Lab 6, TCP on a long link that loses 1% of its packets. Four connections want all of its
  100 Mbit/s. Choose their control with --set traffic.0.congestion_control=bbr, or reno.
topology: lab-line.csv
duration: 10s
control: {scheme: shortest-path, slots: 4}
links:
  - {link: [A, B], capacity: 100Mbps, delay: 20ms}
  - {from: A, to: B, loss: 1%}
traffic: [{src: A, dst: B, demand: 100Mbps, congestion_control: cubic}]
