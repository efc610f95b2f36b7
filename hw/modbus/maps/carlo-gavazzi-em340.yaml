# The RS-485 EM24 has no map: sources disagree on its energy register.
title: Carlo Gavazzi EM340 and EM24 E1 (Ethernet)
also: [carlo-gavazzi-em24-e1]
notes: It counts in steps of 0.1 kWh. Its factory serial settings are not known here.
meter:
  energy_wh: {table: input, address: 0x0034, type: int32, first_word: low, scale: 100}
  power_w: {table: input, address: 0x0028, type: int32, first_word: low, scale: 0.1}
  currents_a:
    - {table: input, address: 0x000C, type: int32, first_word: low, scale: 0.001}
    - {table: input, address: 0x000E, type: int32, first_word: low, scale: 0.001}
    - {table: input, address: 0x0010, type: int32, first_word: low, scale: 0.001}
