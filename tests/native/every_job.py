"""Run as a program: each ready-made design and each statistic, at sizes that would be compiled.

It writes their null distributions to the file that it is given. With "forbidden", the system first refuses
code that is made at run time.
"""

import ctypes
import pickle
import sys
import warnings

import artstat as art
from artstat.compiler.design import example_names, graph_of

PR_SET_MDWE, PR_MDWE_REFUSE_EXEC_GAIN = 65, 1


def forbid_new_code():
    """By the kernel where it can, which is Linux 6.3 and later."""
    if (
        sys.platform == "linux"
        and ctypes.CDLL(None).prctl(PR_SET_MDWE, PR_MDWE_REFUSE_EXEC_GAIN, 0, 0, 0) == 0
    ):
        return
    from llvmlite import binding

    def refuse():
        raise PermissionError

    binding.check_jit_execution = refuse


def null_of(formula, name, **options):
    found = art.randomization_test(formula, art.example_data(name), art.example(name), rng=1, **options)
    return found.null_distribution


def of_each_design():
    for name in example_names():
        blueprint = graph_of(art.example(name)).blueprint
        target = (blueprint.targets or [blueprint.assigned[0].name])[0]
        outcome = blueprint.outcomes[0].name if blueprint.outcomes else "y"
        yield name, null_of(f"`{outcome}` ~ `{target}`", name, n_resamples=200, target=target)


def of_each_route():
    for statistic in ("f", "auto", "max_mean", "max_z", "mean_difference"):
        yield statistic, null_of("y ~ arm + site", "stratified_blocks", n_resamples=5000, statistic=statistic)
    yield "lasso", null_of("y ~ arm + sex", "stratified_blocks", n_resamples=9, statistic="lasso")

    hidden = art.parse('arm ~ Quota(["A", "B"], block=[4, 6, 8])')
    log = art.simulate(hidden, art.responses.normal_means([0, 0]), 600, rng=1)
    yield "blocks", art.randomization_test("y ~ arm", log, hidden, n_resamples=2000, rng=1).null_distribution
    looks = art.sequential_test("y ~ arm", log, hidden, looks=[301, 600], statistic="f", n_resamples=199)
    yield "looks", looks.tidy()["statistic"].to_numpy()


if __name__ == "__main__":
    warnings.simplefilter("ignore", art.ArtWarning)
    is_forbidden = sys.argv[2:] == ["forbidden"]
    if is_forbidden:
        forbid_new_code()
    nulls = dict(of_each_route())
    if not is_forbidden:
        nulls |= dict(of_each_design())
    with open(sys.argv[1], "wb") as file:
        pickle.dump((nulls, {"llvmlite", "numba"} & set(sys.modules)), file)
