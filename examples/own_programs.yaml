description: >
  Los Angeles downloads a file from a web server in New York, in the background class, while
  interactive traffic goes the same way. An os-ken application reads the switches' port counters.
topology: 5dc
duration: 8s
traffic:
  - {src: NY, dst: LA, class: interactive, protocol: udp, demand: 500Mbps}
commands:
  - site: NY
    run: [sh, -c, 'cd "$SWANBED_RUN" && truncate -s 500k file && exec python3 -m http.server 8000']
  - site: LA
    to: NY
    class: background
    at: 2s
    timeout: 5s
    run: [python3, -c, 'import sys, urllib.request as u; print(len(u.urlopen(sys.argv[1]).read()))',
          'http://{to}:8000/file']
apps: [port_stats.py]
