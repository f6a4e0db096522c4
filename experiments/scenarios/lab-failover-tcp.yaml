description: >
  Lab 3 with TCP, for the virtual clock. Three tunnels carry 900 Mbit/s each on links of 1,000.
  At 2 s one of them fails, and the controller does nothing about it.
topology: kuijia.csv
duration: 6s
control: {scheme: kuijia-te, failover: kuijia, reallocate: false, slots: 6}
emulation: {scale: 0.1, queue: 5ms}
traffic:
  - src: s1
    dst: s4
    protocol: tcp
    demand: 2700Mbps
    split:
      - {path: [s1, s2, s4], weight: 1}
      - {path: [s1, s4], weight: 1}
      - {path: [s1, s3, s4], weight: 1}
events:
  - {at: 2s, link_down: [s2, s4]}
