title: EVSE-DIN and SimpleEVSE
also: [simple-evse]
notes: It has no watchdog, so its last command stands.
serial: {baud: 9600}
request_gap_ms: 150
charger:
  status:
    state: {table: holding, address: 1002}
    firmware: {table: holding, address: 1005}
    hundredths: {table: holding, address: 2005, mask: 0x0080}
  states:
    - {is: A, when: {state: [1]}}
    - {is: B, when: {state: [2]}}
    - {is: C, when: {state: [3]}}
    - {is: D, when: {state: [4]}}
    - {is: F, when: {state: [5]}}
  current_a: &current {table: holding, address: 1000, function: 16}
  read_back: *current
  # Other controllers set this bit and leave it. Then 13 would mean 0.13 A.
  current_scale: {when: {firmware: [17+], hundredths: [1]}, scale: 0.01}
