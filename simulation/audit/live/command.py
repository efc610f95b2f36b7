"""`fairplug-sim audit --live`."""

from aggregator.mechanism import MECHANISMS, compile_kernels
from protocol.parsing import InputError
from service.terminal import print_json
from simulation.audit.live.faults import LIVE_FAULTS
from simulation.audit.live.report import live_line, live_text
from simulation.audit.live.search import batches, combined, try_batch
from simulation.parallel import run_all


def audit_live(
    mechanism: str, alpha: float, tries: int, seed: int, fault: str | None, as_json: bool
) -> None:
    if mechanism not in MECHANISMS:
        raise InputError(f"--mechanism: a live market runs one of {', '.join(MECHANISMS)}")
    if fault is not None and fault not in LIVE_FAULTS:
        raise InputError(f"--break: with --live, choose from {', '.join(LIVE_FAULTS)}")
    compile_kernels(MECHANISMS[mechanism])
    found = combined(run_all(try_batch, batches(tries, seed, mechanism, alpha, fault), "Streets"))
    if as_json:
        print_json(live_line(mechanism, found))
    else:
        print(f"The live market: {mechanism}", *live_text(found), sep="\n")
