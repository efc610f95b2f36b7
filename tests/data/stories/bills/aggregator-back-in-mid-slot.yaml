# The aggregator guesses that the slot's target is in, and must mend the plan once it hears better.
prices: [0.16, 0.23, 0.19, 0.19, 0.24, 0.14, 0.21, 0.19, 0.28, 0.13]
market:
  slot_minutes: 60
  standard_rate: 0.35
  supply: {extra_car_cost: 0.02}
homes:
  a:
    agent:
      profile:
      - by: 06:00
        must: {kwh: 29.4, up_to: 0.8}
      wiring: {max_amps: 32}
    car: {kw: 7.36}
events:
- {hour: 0.92, home: a, do: plug}
- {hour: 2.78, do: aggregator_off}
- {hour: 4.5, do: aggregator_on}
- {hour: 6, home: a, do: unplug}
hours: 8
expect:
  a:
    kwh: [29.3, 29.5]
