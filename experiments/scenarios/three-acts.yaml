description: >
  Five data centres, with links of 1,000 Mbit/s. Three acts each show the same traffic twice:
  first without one of the papers' ideas, and then with it.
topology: 5dc
duration: 58s
control: {scheme: mpls-te, updates: one-shot}
emulation: {slow_switches: {FL: 700ms}}
traffic:
  # Act 1. Together these want more than the network has.
  - {src: FL, dst: BA, class: interactive, protocol: udp, demand: 200Mbps}
  - {src: HK, dst: BA, class: elastic, protocol: udp, demand: 2000Mbps}
  - {src: LA, dst: FL, class: background, protocol: udp, demand: 1500Mbps}
  - {src: HK, dst: LA, class: background, protocol: udp, demand: 1000Mbps}
  - {src: LA, dst: BA, class: background, protocol: udp, demand: 1300Mbps}
  # Acts 2 and 3. Each fills 80% of its link to Barcelona.
  - {src: NY, dst: BA, protocol: udp, demand: 0, split: &ny [{path: [NY, BA], weight: 1}]}
  - {src: FL, dst: BA, protocol: udp, demand: 0, split: &fl [{path: [FL, BA], weight: 1}]}
events:
  - {at: 7s, control: {scheme: swan}}

  - {at: 18s, demand: {src: FL, dst: BA, class: interactive, demand: 0}}
  - {at: 18s, demand: {src: HK, dst: BA, demand: 0}}
  - {at: 18s, demand: {src: LA, dst: FL, class: background, demand: 0}}
  - {at: 18s, demand: {src: HK, dst: LA, class: background, demand: 0}}
  - {at: 18s, demand: {src: LA, dst: BA, class: background, demand: 0}}
  - {at: 18s, demand: {src: NY, dst: BA, demand: 800Mbps}}
  - {at: 18s, demand: {src: FL, dst: BA, class: elastic, demand: 800Mbps}}
  - {at: 23s, split: {src: NY, dst: BA, tunnels: [{path: [NY, FL, BA], weight: 1}]}}
  - {at: 23s, split: {src: FL, dst: BA, tunnels: [{path: [FL, NY, BA], weight: 1}]}}
  - {at: 28s, control: {updates: staged}}
  - {at: 29s, split: {src: NY, dst: BA, tunnels: *ny}}
  - {at: 29s, split: {src: FL, dst: BA, tunnels: *fl}}

  - {at: 39s, control: {failover: rescale, reallocate: false}}
  - {at: 39s, demand: {src: NY, dst: BA, demand: 700Mbps}}
  - {at: 41s, link_down: [NY, BA]}
  - {at: 46s, link_up: [NY, BA]}
  - {at: 47s, control: {failover: kuijia}}
  - {at: 50s, link_down: [NY, BA]}
acts:
  - title: Who decides how much to send?
    scenes:
      - at: 0s
        label: MPLS TE
        from: 1s
        until: 6s
        caption: >
          MPLS TE: each router picks its own paths, and hosts send all they want. The red links
          drop packets that have already taken room on earlier links.
      - at: 7s
        label: SWAN
        from: 10s
        until: 14s
        caption: >
          SWAN: the same demands, but one controller picks all paths and tells each host how fast
          to send.
    result: {label: Total delivered, measure: throughput}
    price: {label: Elastic (blue) delivered, measure: throughput, class: elastic}
    lesson: >
      One controller gets more through the same links, and starves no flow. But the hatched tenth of
      each link is kept for updates, so only background traffic (green) may borrow it.
  - title: How do two flows swap their paths?
    scenes:
      - at: 18s
        caption: >
          New traffic: NY and FL each send 800 Mbit/s straight to BA. The operator wants them to trade
          links, and FL's switch is slow to obey.
      - at: 23s
        label: In one shot
        until: 28s
        caption: >
          In one shot: both switches are told at once. NY's changes first, so for a moment both
          flows are on one link.
      - at: 29s
        label: In stages
        until: 35s
        caption: >
          In stages: the flows swap back a quarter at a time. Each quarter fits in a link's free
          room, which includes the hatched end.
    result: {label: Data lost, measure: lost}
    price: {label: Time for the swap, measure: update_time}
    lesson: Moving traffic in small steps overloads no link however slow a switch is, but takes longer.
  - title: Who suffers when a link fails?
    scenes:
      - at: 39s
        caption: >
          The link from NY to BA is about to fail. NY's flow, now 700 Mbit/s, will go round by FL.
          To show what the switches do alone, the controller will not react.
      - at: 41s
        label: Rescaling
        from: 42s
        until: 46s
        caption: >
          Rescaling: the switches send NY's flow round by FL, in the same queue as FL's own flow.
          Together they are too much, so both lose packets.
      - at: 46s
        caption: The link is repaired. It will fail again, now with Kuijia.
      - at: 50s
        label: Kuijia
        from: 51s
        until: 55s
        caption: >
          Kuijia: NY's rerouted flow gets a lower priority (pink), so it takes only the room that FL's
          flow leaves.
    result: {label: "FL's flow, whose link did not fail", measure: throughput, src: FL, class: elastic}
    price: {label: "NY's flow, which was rerouted", measure: throughput, src: NY}
    lesson: Kuijia shields the traffic that the failure did not touch, and the rerouted traffic bears all the loss.
