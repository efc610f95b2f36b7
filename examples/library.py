"""The mechanism as a library: the worked example of docs/mechanism.md, slot by slot."""

from aggregator.mechanism import MECHANISMS, CostCurve, Report, Scenario, Supply, clearings, run

scenario = Scenario(
    Supply(first_slot=0, curves=[CostCurve((1, 9)), CostCurve((2, 6)), CostCurve((7,))]),
    reports=[
        Report("early", household="early", arrival=0, departure=2, values=(10, 5)),
        Report("late", household="late", arrival=1, departure=1, values=(8,)),
    ],
)

for clearing in clearings(MECHANISMS["exact"], scenario):
    prices = clearing.ratchet.window("early", first_slot=0, last_slot=2, rate=1)
    award = clearing.awards["early"]
    print(f"slot {clearing.slot}: {prices}, promise {award.promise}, ceiling {award.ceiling}")

for session in run(scenario, "exact").sessions:
    print(f"{session.report.id} charges in {session.slots} and pays {session.payment}")
