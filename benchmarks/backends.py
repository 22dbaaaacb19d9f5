"""Every installed backend on the finite QPs of the library and of three spline problems."""

from common import OUTPUT, PAGE, check, table

import sip

PROBLEMS = [*sip.example_names(), "spline-cubic", "spline-paper", "spline-plan"]


def main() -> None:
    replay = sip.benchmark_backends(PROBLEMS, mode="replay")
    assert replay.summary is not None
    OUTPUT.mkdir(exist_ok=True)
    replay.save(OUTPUT / "replay.csv")
    replay.save(PAGE.parent / "images/replay.png")
    ranks = {(row["backend"], row["kind"]): row for row in replay.summary.rows}
    kinds = {row["kind"]: row["qps"] for row in replay.summary.rows}
    defaults = [("piqp", "dense LP"), ("piqp", "dense QP"), ("riccati", "stage QP")]
    check(all(ranks[key]["success_rate"] == 1 for key in defaults), "a default failed a QP")

    def cell(backend: str, kind: str) -> str:
        row = ranks.get((backend, kind))
        return "-" if row is None else f"{row['success_rate']:.0%}, {row['relative_time']:,.1f}"

    header = ["Backend", *(f"{count} {kind}s" for kind, count in kinds.items())]
    names = sorted({backend for backend, _ in ranks})
    table("Solved, and relative time", header, [[b, *(cell(b, k) for k in kinds)] for b in names])


if __name__ == "__main__":
    main()
