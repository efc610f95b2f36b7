# Beside the 7.4 kW car, the 11 kW one cannot start. Both leave at 07:00.
prices: [0.15, 0.24, 0.2, 0.28, 0.3, 0.2, 0.12, 0.28, 0.29, 0.2]
market:
  standard_rate: 0.35
  supply: {limit_kw: 11}
homes:
  h0:
    agent:
      profile:
      - by: 07:00
        must: {kwh: 11.7, up_to: 0.8}
      wiring: {phases: 3}
    car: {kw: 11.04, phases: 3}
  h1:
    agent:
      profile:
      - by: 07:00
        must: {kwh: 5.1, up_to: 0.8}
    car: {kw: 3.68}
  h2:
    agent:
      profile:
      - by: 07:00
        must: {kwh: 13.7, up_to: 0.8}
      wiring: {max_amps: 32}
    car: {kw: 7.36}
  h3:
    agent:
      profile:
      - by: 06:00
        must: {kwh: 9.6, up_to: 0.8}
      wiring: {max_amps: 32}
    car: {kw: 7.36}
events:
- {hour: 0.11, home: h3, do: plug}
- {hour: 0.26, home: h0, do: plug}
- {hour: 0.27, home: h2, do: plug}
- {hour: 0.33, home: h1, do: plug}
- {hour: 6, home: h3, do: unplug}
- {hour: 7, home: h0, do: unplug}
- {hour: 7, home: h1, do: unplug}
- {hour: 7, home: h2, do: unplug}
hours: 9
expect:
  h0:
    kwh: [11.6, 11.8]
  h1:
    kwh: [5.0, 5.2]
  h2:
    kwh: [13.6, 13.8]
  h3:
    kwh: [9.5, 9.7]
