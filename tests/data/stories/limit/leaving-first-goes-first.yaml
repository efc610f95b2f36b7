# The last cheap hour is full, and the car that stays longer must give way in it.
prices: [0.21, 0.29, 0.15, 0.11, 0.19, 0.14, 0.15, 0.28, 0.24, 0.32]
market:
  standard_rate: 0.35
  supply: {limit_kw: 22}
homes:
  h0:
    agent:
      profile:
      - by: 08:00
        must: {kwh: 9.6, up_to: 0.8}
    car: {kw: 3.68}
  h1:
    agent:
      profile:
      - by: 07:00
        must: {kwh: 46.9, up_to: 0.8}
      wiring: {phases: 3}
    car: {kw: 11.04, phases: 3}
  h2:
    agent:
      profile:
      - by: 07:00
        must: {kwh: 31.1, up_to: 0.8}
      wiring: {max_amps: 32}
    car: {kw: 7.36}
  h3:
    agent:
      profile:
      - by: 07:00
        must: {kwh: 18.3, up_to: 0.8}
      wiring: {max_amps: 32}
    car: {kw: 7.36}
events:
- {hour: 0.01, home: h1, do: plug}
- {hour: 0.27, home: h0, do: plug}
- {hour: 0.62, home: h2, do: plug}
- {hour: 0.9, home: h3, do: plug}
- {hour: 7, home: h1, do: unplug}
- {hour: 7, home: h2, do: unplug}
- {hour: 7, home: h3, do: unplug}
- {hour: 8, home: h0, do: unplug}
hours: 9
expect:
  h0:
    kwh: [9.5, 9.7]
  h1:
    kwh: [46.8, 47.0]
  h2:
    kwh: [31.0, 31.2]
  h3:
    kwh: [18.2, 18.4]
