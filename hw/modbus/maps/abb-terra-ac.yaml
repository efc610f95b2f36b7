# Never stop through the session register 0x4105: it can take the vendor's app to undo.
title: ABB Terra AC
notes: >-
  It needs firmware with the fallback limit, register 0x4109, which is in version 1.11 of ABB's Modbus
  manual and not in 1.7. Without it, from firmware 1.6.5, it charges but has no failsafe. Its counter starts from zero in
  each session.
charger:
  status:
    state: {table: holding, address: 0x400C, type: uint32, mask: 0x7F00}
    cable_in_car: {table: holding, address: 0x400A, type: uint32, mask: 0x0100}
  states:
    - {is: A, when: {state: [0]}}
    - {is: B, when: {state: [1, 2, 3]}}
    - {is: C, when: {state: [4]}}
    - {is: B, when: {state: [5], cable_in_car: [1]}}
    - {is: A, when: {state: [5]}}
  withholding: {state: [1, 3, 5]}
  error: {table: holding, address: 0x4008, type: uint32}
  harmless_errors: 0x4080 # It lost us for a while, or it is hot and charges more slowly.
  current_a: {table: holding, address: 0x4100, type: uint32, scale: 0.001}
  # 0x400E is the limit in force, which the box may lower by itself.
  read_back: {table: holding, address: 0x4022, type: uint32, scale: 0.001}
  setup:
    - {register: {table: holding, address: 0x4109, function: 16}, value: failsafe}
  watchdog_seconds: 60
meter:
  energy_wh: {table: holding, address: 0x401E, type: uint32}
  power_w: {table: holding, address: 0x401C, type: uint32}
