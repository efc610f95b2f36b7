title: Keba P30 c-series and x-series
notes: DIP DSW1.3 must be on, and nothing may use its UDP interface. The P40 differs.
unit: 255
charger:
  status:
    cable: {table: holding, address: 1004, type: uint32}
    state: {table: holding, address: 1000, type: uint32}
  states:
    - {is: F, when: {state: [4]}}
    - {is: A, when: {cable: [0, 1, 3]}}
    - {is: C, when: {cable: [5, 7], state: [3]}}
    - {is: B, when: {cable: [5, 7], state: [0, 1, 2, 5]}}
  withholding: {state: [0, 1, 5]}
  enable: {table: holding, address: 5014, write_only: true}
  current_a: {table: holding, address: 5004, scale: 0.001}
  setup:
    - {register: {table: holding, address: 5016, scale: 0.001}, value: failsafe}
    - &timeout {register: {table: holding, address: 5018}, value: 60}
  watchdog_seconds: 60
  keepalive: *timeout
meter:
  energy_wh: {table: holding, address: 1036, type: uint32, scale: 0.1}
  power_w: {table: holding, address: 1020, type: uint32, scale: 0.001}
