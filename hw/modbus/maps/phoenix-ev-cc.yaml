title: Phoenix Contact EV-CC-AC1-M3
also: [phoenix-ev-cc-ac1-m3]
notes: DIP switches set 9600 or 19200 baud and the unit. It has no watchdog, and powers up disabled.
serial: {baud: 9600}
charger:
  status:
    letter: {table: input, address: 24000, mask: 0xFF00}
  states:
    - {is: A, when: {letter: [65]}}
    - {is: B, when: {letter: [66]}}
    - {is: C, when: {letter: [67]}}
    - {is: D, when: {letter: [68]}}
    - {is: E, when: {letter: [69]}}
    - {is: F, when: {letter: [70]}}
  enable: {table: coil, address: 20000}
  current_a: {table: holding, address: 22000}
  read_back: {table: holding, address: 22000}
  setup:
    # Hands the enabling of charge to Modbus.
    - {register: {table: holding, address: 4000}, value: 3}
