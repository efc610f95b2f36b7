# DIP switch 10 must be on. The controller has no watchdog: the last command stays in force.
title: Phoenix Contact EM-CP-PP-ETH
unit: 180
charger:
  # The low byte is the state's letter in ASCII.
  status: {table: input, address: 100, mask: 0x00FF}
  states: {A: [65], B: [66], C: [67], D: [68], E: [69], F: [70]}
  enable: {table: coil, address: 400}
  current_a: {table: holding, address: 300}
