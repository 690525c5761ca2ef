"""The smooth method's lead over scikit-image's Chambolle solver, each at its best parameter.

    python benchmarks/quality_smooth.py --scans DIR

The method's constants were fitted to the subjects in ``quality_cases.TUNED_ON``. Judge it by the
others.
"""

from __future__ import annotations

from collections import defaultdict

import numpy as np
from harness import heading, row
from quality_cases import cases, lead, parser


def main() -> None:
    arguments = parser(__doc__).parse_args()
    heading("subjects", "cases", "mean lead, dB", "worst, dB")
    for ndim in (3, 2):
        leads = defaultdict(list)
        for case in cases(ndim, arguments.scans):
            decibels = lead(case)
            leads[case.group].append(decibels)
            if case.group == "held out":
                leads[f"held out: {case.kind}"].append(decibels)
        for group, values in sorted(leads.items()):
            row(f"{ndim}D, {group}", len(values), f"{np.mean(values):+.2f}", f"{min(values):+.2f}")


if __name__ == "__main__":
    main()
