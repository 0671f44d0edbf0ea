"""The figures of docs/corrections.md: what the paper claims, as measured."""

import tempfile
import time
from pathlib import Path

import numpy as np
from measure import Row, duration, paper_games

import qvimodels as qm


def rows():
    for sir in (3, 20, 30):
        reports = [qm.uniqueness(game, starts=0, samples=1) for game in paper_games(500, sir_db=sir)]
        kappas = [report.kappa for report in reports if report.kappa]
        rate_only = sum(
            qm.uniqueness(game, starts=0).spectral_radius < 1 for game in paper_games(500, sir_db=sir, energy_links=0)
        )
        counts = [
            f"B positive definite {len(kappas)}" + (f" (median kappa {np.median(kappas):.0e})" if kappas else ""),
            f"Theorem 3 proved {sum(report.theorem3 for report in reports)}",
            f"proved unique {sum(bool(report.unique) for report in reports)}",
            f"radius below 1 with rate links alone {rate_only}",
        ]
        yield Row(f"Of 500 draws at SIR {sir} dB", "; ".join(counts))
    for sir in (3, -5, -10, -20):
        several = sum(len(qm.find_equilibria(game, 20)) > 1 for game in paper_games(60, sir_db=sir))
        yield Row(f"Several equilibria found at SIR {sir} dB", f"{several} of 60")
    runs = [(3, step) for step in (0.01, 0.05, 0.2, "adaptive")] + [(40, "2kappa")]
    for sir, step in runs:
        results = [
            qm.solve(game, "ncp", options=qm.NCPOptions(step=step), max_iterations=300, strict=False)
            for game in paper_games(40, sir_db=sir)
            if step != "2kappa" or qm.uniqueness(game, starts=0, samples=1).kappa
        ]
        steps = [result.iterations for result in results if result.solved]
        yield Row(
            f"NCP with step {step} at SIR {sir} dB, 300 steps",
            f"{len(steps)} of {len(results)}" + (f", median {np.median(steps):g}" if steps else ""),
        )
    for alpha in ("multiplier", "zero"):
        steps = [qm.solve(game, "spa", options=qm.SPAOptions(alpha=alpha)).iterations for game in paper_games(40)]
        yield Row(f"SPA with alpha {alpha}", f"median {np.median(steps):g} steps")
    with tempfile.TemporaryDirectory() as folder:
        began = time.perf_counter()
        first = qm.reproduce(Path(folder, "first"), progress=False)
        spent = time.perf_counter() - began
        second = qm.reproduce(Path(folder, "second"), progress=False)
        same = all(path.read_bytes() == (second.folder / path.name).read_bytes() for path in first.folder.glob("*.csv"))
    yield Row(
        "The full `reproduce`",
        f"{duration(spent)}; the CSVs {'are the same' if same else 'DIFFER'} twice",
        "minutes, the same",
        same and spent < 300,
    )
    gains, figure = first.data["gains"], first.data["figure2"]
    for reading, efficiency, rate in zip(gains["sir_of"], gains["efficiency_gain"], gains["rate_gain"], strict=True):
        yield Row(
            f"Gains over uniform power, 3 dB against {reading}", f"efficiency x{efficiency:.2f}, rate x{rate:.2f}"
        )
    for series in dict.fromkeys(figure["series"]):
        yield Row(
            f"Figure 2, {series}, SIR -10 to 10 dB",
            " ".join(f"{p:.2f}" for p in figure["probability"][figure["series"] == series]),
        )
