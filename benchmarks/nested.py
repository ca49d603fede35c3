"""The cost of testing a second cluster on `northeast`: 600 cases, 999 nested replicates."""

from timing import compile_kernels, processor, seconds_per_replicate

STUDY = """
map.name = "northeast"
cases.total = 600
null.replicates = 999
alternatives.rural = {{ centre = "VTGrandIsle", size = 4, relative_risk = 7.05 }}
alternatives.urban = {{ centre = "NYNewYork", size = 1, relative_risk = 2.73 }}
alternatives.mixed = {{ centre = "PAAllegheny", size = 16, relative_risk = 2.1 }}
methods.second = {{ secondary = "{rule}", max_clusters = 2 }}
"""
SCENARIOS = 4  # with the one that has no cluster


def main() -> None:
    print(processor())
    for rule in ("remove", "replace"):
        study = STUDY.format(rule=rule)
        compile_kernels(study)
        seconds = seconds_per_replicate(study, "replicates", 10, 1500) / SCENARIOS
        print(f"{rule}: {1e3 * seconds:.2f} ms of processor time per nested test", flush=True)


if __name__ == "__main__":
    main()
