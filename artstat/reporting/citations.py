"""The works that a methods paragraph may cite."""

_WORKS = {
    "Bell and McCaffrey 2002": "Bell, R. M. and McCaffrey, D. F. (2002). Bias reduction in standard errors "
    "for linear regression with multi-stage samples. Survey Methodology 28, 169–181.",
    "Benjamini and Hochberg 1995": "Benjamini, Y. and Hochberg, Y. (1995). Controlling the false discovery "
    "rate: a practical and powerful approach to multiple testing. Journal of the Royal Statistical Society B "
    "57, 289–300.",
    "Benjamini and Yekutieli 2001": "Benjamini, Y. and Yekutieli, D. (2001). The control of the false "
    "discovery rate in multiple testing under dependency. Annals of Statistics 29, 1165–1188.",
    "Fieller 1954": "Fieller, E. C. (1954). Some problems in interval estimation. Journal of the Royal "
    "Statistical Society B 16, 175–185.",
    "Hadad et al. 2021": "Hadad, V., Hirshberg, D. A., Zhan, R., Wager, S. and Athey, S. (2021). Confidence "
    "intervals for policy evaluation in adaptive experiments. PNAS 118, e2014602118.",
    "Hainmueller, Hopkins and Yamamoto 2014": "Hainmueller, J., Hopkins, D. J. and Yamamoto, T. (2014). "
    "Causal inference in conjoint analysis: understanding multidimensional choices via stated preference "
    "experiments. Political Analysis 22, 1–30.",
    "Ham, Imai and Janson 2024": "Ham, D. W., Imai, K. and Janson, L. (2024). Using machine learning to test "
    "causal hypotheses in conjoint analysis. Political Analysis 32, 329–344.",
    "Ham and Qiu 2023": "Ham, D. W. and Qiu, J. (2023). Hypothesis testing in adaptively sampled data: ART "
    "to maximize power beyond iid sampling. TEST. doi:10.1007/s11749-023-00861-2.",
    "Holm 1979": "Holm, S. (1979). A simple sequentially rejective multiple test procedure. Scandinavian "
    "Journal of Statistics 6, 65–70.",
    "Howard et al. 2021": "Howard, S. R., Ramdas, A., McAuliffe, J. and Sekhon, J. (2021). Time-uniform, "
    "nonparametric, nonasymptotic confidence sequences. Annals of Statistics 49, 1055–1080.",
    "Lan and DeMets 1983": "Lan, K. K. G. and DeMets, D. L. (1983). Discrete sequential boundaries for "
    "clinical trials. Biometrika 70, 659–663.",
    "Miettinen and Nurminen 1985": "Miettinen, O. and Nurminen, M. (1985). Comparative analysis of two "
    "rates. Statistics in Medicine 4, 213–226.",
    "Nair and Janson 2023": "Nair, Y. and Janson, L. (2023). Randomization tests for adaptively collected "
    "data. arXiv:2301.05365.",
    "Robins, Rotnitzky and Zhao 1994": "Robins, J. M., Rotnitzky, A. and Zhao, L. P. (1994). Estimation of "
    "regression coefficients when some regressors are not always observed. Journal of the American "
    "Statistical Association 89, 846–866.",
}
"""Each full reference, by its short form, in alphabetical order."""


class Citations:
    """Keeps track of the works that one paragraph cites."""

    def __init__(self) -> None:
        self._cited: set[str] = set()

    def cite(self, work: str) -> str:
        """Note a work by its short form, and return that for the sentence."""
        self._cited.add(_WORKS[work])
        return work

    def references(self) -> list[str]:
        return [reference for reference in _WORKS.values() if reference in self._cited]
