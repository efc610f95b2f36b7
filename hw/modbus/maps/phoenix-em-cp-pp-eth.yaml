title: Phoenix Contact EM-CP-PP-ETH
notes: DIP switch 10 must be on. It has no watchdog, so its last command stands.
unit: 180
charger:
  status:
    letter: {table: input, address: 100, mask: 0x00FF}
  states:
    - {is: A, when: {letter: [65]}}
    - {is: B, when: {letter: [66]}}
    - {is: C, when: {letter: [67]}}
    - {is: D, when: {letter: [68]}}
    - {is: E, when: {letter: [69]}}
    - {is: F, when: {letter: [70]}}
  enable: {table: coil, address: 400}
  current_a: {table: holding, address: 300}
  read_back: {table: holding, address: 300}
meter:
  optional: true # These scales rest on one source.
  energy_wh: {table: input, address: 128, type: uint32, first_word: low, scale: 10}
  power_w: {table: input, address: 120, type: uint32, first_word: low, scale: 10}
