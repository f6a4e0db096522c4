description: >
  Lab 6, TCP and the size of a queue. One connection wants all of a link of 100 Mbit/s, whose round
  trip is 40 ms. Its queue holds 2 ms; try --set links.0.queue=80ms.
topology: lab-line.csv
duration: 20s
control: {scheme: shortest-path, slots: 1}
links: [{link: [A, B], capacity: 100Mbps, delay: 20ms, queue: 2ms}]
traffic: [{src: A, dst: B, demand: unbounded, congestion_control: cubic}]
