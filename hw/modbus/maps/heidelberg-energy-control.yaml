title: Heidelberg Energy Control
notes: It must be a follower (DIP S5/4 off). Its power is apparent power, in VA.
serial: {baud: 19200, parity: even}
request_gap_ms: 100
charger:
  status:
    state: {table: input, address: 5}
  states:
    - {is: A, when: {state: [2, 3]}}
    - {is: B, when: {state: [4, 5, 6]}}
    - {is: C, when: {state: [7, 8]}}
    - {is: E, when: {state: [9]}}
    - {is: F, when: {state: [10, 11]}}
  withholding: {state: [4, 6]}
  current_a: &current {table: holding, address: 261, scale: 0.1, function: 16}
  read_back: *current
  setup:
    # No standby, or it drops off the bus. Then unlock, in case a wake-up was cut short.
    - {register: {table: holding, address: 258, function: 16}, value: 4}
    - {register: &lock {table: holding, address: 259, function: 16}, value: 1}
    - {register: {table: holding, address: 257, function: 16}, value: 60000}
    - {register: {table: holding, address: 262, scale: 0.1, function: 16}, value: failsafe}
  # Any request feeds the watchdog.
  watchdog_seconds: 60
  interrupt: {register: *lock, begin: 0, end: 1}
meter:
  energy_wh: {table: input, address: 17, type: uint32}
  power_w: {table: input, address: 14}
