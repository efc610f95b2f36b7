# The WE-514 and WE-515 have no map: sources disagree on their addresses.
title: ORNO WE-516 and WE-517
also: [orno-we-517]
notes: This map rests on one source.
serial: {baud: 9600, parity: even}
meter:
  energy_wh: {table: holding, address: 0x0108, type: float32, scale: 1000}
  power_w: {table: holding, address: 0x001C, type: float32, scale: 1000}
  currents_a:
    - {table: holding, address: 0x0016, type: float32}
    - {table: holding, address: 0x0018, type: float32}
    - {table: holding, address: 0x001A, type: float32}
