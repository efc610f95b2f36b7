# The car has followed its plan for hours unheard, and goes on when the link is back.
prices: [0.2]
price_minutes: 60
market: {standard_rate: 0.3, slot_minutes: 60}
homes:
  a:
    agent:
      profile:
      - by: 05:00
        must: {kwh: 17, up_to: 0.9}
    car: {kw: 3.68}
events:
- {hour: 0, home: a, do: plug}
- {hour: 0.5, home: a, do: link_down}
- {hour: 4.1, home: a, do: link_up}
- {hour: 5, home: a, do: unplug}
hours: 6
expect:
  a:
    kwh: [16.95, 17.05]
