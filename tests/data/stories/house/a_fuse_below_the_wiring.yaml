# The fuse leaves 23 of 32 A all night, so the plan counts on 5.29 kW: 5.1 kWh at 0.10 and 4.9 at 0.20.
prices: [0.3, 0.3, 0.3, 0.3, 0.3, 0.3, 0.2, 0.1]
market: {standard_rate: 0.4}
homes:
  a:
    agent:
      profile:
      - by: 08:00
        must: {kwh: 10, up_to: 0.9}
      wiring: {max_amps: 32}
      house: {fuse_amps: 25}
    car: {kw: 7.36}
    house: {kw: 0.3}
events:
- {hour: 0, home: a, do: plug}
- {hour: 8, home: a, do: unplug}
hours: 9
expect:
  a:
    kwh: [9.95, 10.05]
    billed: [1.46, 1.5]
