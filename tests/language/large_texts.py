"""Texts that could cost far more than their length. Run this file to read them all under caps."""

import signal
import warnings

HEAD = 'y ~ Outcome()\nx ~ Covariate()\narm ~ Categorical(["A", "B"])\n'


def lines(template, count):
    return "".join(template.format(i=i) + "\n" for i in range(count))


def numbers(count):
    return str(list(range(count))).replace(" ", "")


def repeating(size):
    """Each uses something of this size, this many times."""
    wide = f"w ~ Categorical({numbers(size)})\n"
    listed = f"{HEAD}v = {numbers(size)}\n"
    large = f"{HEAD}v = total([{','.join(f'x+{i}' for i in range(size))}])\n"
    return {
        "arithmetic": listed + lines("c{i} = v + {i}", size),
        "declarations": listed + lines("c{i} ~ Categorical(v)", size),
        "searches": listed + lines("c{i} = isin(x + {i}, v)", size),
        "comparisons": wide + lines("c{i} = w == {i}", size),
        "picks": wide + "v = past.count(by=w)\n" + lines("c{i} = v[{i}]", size),
        "summaries": wide + lines("c{i} = past.sum({i}, by=w)", size),
        "pairs": f"v = {numbers(100)}\n" + lines("p{i} ~ Paired(v)", size),
        "square": listed + f"p ~ Paired([0, 1], [{'v,' * size}])",
        "table": listed + f"p = {{{''.join(f'{i}:v,' for i in range(size))}}}[x]",
        "rules": large + lines("c{i} ~ Normal(v)", size),
        "targets": f"targets = {[f'u{i}' for i in range(size)]}\n" + lines("u{i} ~ Bernoulli(0.5)", size),
    }


def formula(joint, term, count, around="{}"):
    terms = joint.join(term.format(i=i) for i in range(count))
    return f'{HEAD}p = past.predict("y ~ arm + {around.format(terms)}", by=arm).mean'


HOSTILE = {
    **{name: repeating(12_000)[name] for name in ("arithmetic", "square")},
    "products": formula(":", "(I(x+{i}) + I(t+{i}))", 30),
    "spaced products": formula(" : ", "(I(x-{i}) + I(t-{i}))", 30),
    "parted products": formula(":t:", "(I(x-{i}) + I(t-{i}))", 30),
    "nestings": formula("/", "(I(x+{i}) + I(t+{i}))", 30),
    "high powers": formula(" + ", "I(x-{i})", 8, "({})**99"),
    "nested powers": formula(" + ", "I(x-{i})", 4, "(({})**9)**9"),
    "single levels": formula(":", "C(x+{i},levels=[1])", 30),
    "huge numbers": formula("", "I(9**9**9**9) + C(x, levels=[1] * 10**12)", 1),
    "endless draws": "arm ~ Categorical([0, 1], prob_best(Beta([1, 2], 1), draws=1e30))",
    "endless plan": "n = 1e300\nwave ~ Batch(fractions=[0.5, 0.5])\narm ~ Quota([0, 1])",
    "long name": HEAD + "p = " + "ab" * 50_000,
    "quotes": HEAD + "p = " + '"""a" ' * 50_000,
    "blanks": HEAD + "p" + " " * 200_000 + "q",
}

if __name__ == "__main__":
    import resource

    import artstat as art

    resource.setrlimit(resource.RLIMIT_AS, (2**31, 2**31))
    warnings.simplefilter("ignore", art.ArtWarning)
    for name, text in HOSTILE.items():
        print(name, flush=True)
        signal.setitimer(signal.ITIMER_VIRTUAL, 60)  # of this process's own work, however busy the machine
        try:
            art.parse(text)
        except art.ArtError as error:
            assert 0 < len(str(error)) < 5000
