"""The figures of a case, and the table that sets the predictions beside the measurements."""

import numpy as np

HEADER = [
    "| Store | Case | Requests | Mean, ms | Error | p99, ms | Error |",
    "|---" * 7 + "|",
]


def figures(runs):
    """The figures of these observations together."""
    found = {}
    for name, values in [
        ("reads", np.concatenate([each.latencies for each in runs])),
        ("first byte", np.concatenate([each.first_bytes for each in runs])),
    ]:
        found |= {f"{name} mean": values.mean(), f"{name} p99": np.quantile(values, 0.99)}
    if writes := sum(each.writes for each in runs):
        found["writes mean"] = sum(each.write_seconds for each in runs) / writes
    if pace := np.mean([each.pace for each in runs]):
        found["rebuild mean"] = 1 / pace
    return found


def rows(store, case, predicted, runs):
    """The table's lines for one case, and whether it met all its targets."""
    measured, reads = figures(runs), sum(len(each.latencies) for each in runs)
    faults = [fault for each in runs for fault in each.faults]
    lines = {"reads": (store, case.name, ", ".join([f"{reads:,}", *faults]))}
    if predicted["first byte mean"] != predicted["reads mean"]:
        lines["first byte"] = "", "its first byte", ""
    if "writes mean" in predicted:
        lines["writes"] = "", "its writes", f"{sum(each.writes for each in runs):,}"
    if "rebuild mean" in predicted:
        lines["rebuild"] = "", "from one rebuilt object to the next", ""
    table, is_met = [], not faults
    for name, cells in lines.items():
        for statistic, target in zip(("mean", "p99"), case.targets, strict=True):
            if (figure := f"{name} {statistic}") not in predicted:
                cells += "", ""
                continue
            words, is_within = _error(predicted[figure], measured.get(figure, np.inf), target)
            cells += f"{1000 * measured.get(figure, np.inf):,.0f}", words
            is_met &= is_within
        table.append(f"| {' | '.join(cells)} |")
    return table, is_met


def _error(prediction, measured, target):
    """The noise is how far a measurement of this length may stray even if the model is right."""
    value, low, high = prediction
    error, noise = value / measured - 1, (high - low) / 2 / value
    remarks = ["**missed**"] * bool(abs(error) > target) + ["too short"] * bool(noise > target)
    return ", ".join([f"{error:+.1%} (±{noise:.0%})", *remarks]), not remarks
