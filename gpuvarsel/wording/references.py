"""The works that a methods paragraph may cite, by the words that cite them."""

_JRSS_B = "Journal of the Royal Statistical Society, Series B"
REFERENCES = {
    "Akaike, 1974": (
        "Akaike, H. (1974). A new look at the statistical model identification. IEEE Transactions "
        "on Automatic Control, 19(6), 716–723."
    ),
    "Bakk and Kuha, 2018": (
        "Bakk, Z. and Kuha, J. (2018). Two-step estimation of models between latent classes and "
        "external variables. Psychometrika, 83(4), 871–892."
    ),
    "Benjamini and Hochberg, 1995": (
        "Benjamini, Y. and Hochberg, Y. (1995). Controlling the false discovery rate: a practical "
        f"and powerful approach to multiple testing. {_JRSS_B}, 57(1), 289–300."
    ),
    "Biernacki, Celeux and Govaert, 2000": (
        "Biernacki, C., Celeux, G. and Govaert, G. (2000). Assessing a mixture model for "
        "clustering with the integrated completed likelihood. IEEE Transactions on Pattern "
        "Analysis and Machine Intelligence, 22(7), 719–725."
    ),
    "Bolck, Croon and Hagenaars, 2004": (
        "Bolck, A., Croon, M. and Hagenaars, J. (2004). Estimating latent structure models with "
        "categorical variables: one-step versus three-step estimators. Political Analysis, 12(1), "
        "3–27."
    ),
    "Dempster, Laird and Rubin, 1977": (
        "Dempster, A. P., Laird, N. M. and Rubin, D. B. (1977). Maximum likelihood from incomplete "
        f"data via the EM algorithm. {_JRSS_B}, 39(1), 1–38."
    ),
    "Hennig, 2007": (
        "Hennig, C. (2007). Cluster-wise assessment of cluster stability. Computational Statistics "
        "& Data Analysis, 52(1), 258–271."
    ),
    "Hubert and Arabie, 1985": (
        "Hubert, L. and Arabie, P. (1985). Comparing partitions. Journal of Classification, 2(1), "
        "193–218."
    ),
    "Kaplan and Meier, 1958": (
        "Kaplan, E. L. and Meier, P. (1958). Nonparametric estimation from incomplete "
        "observations. Journal of the American Statistical Association, 53(282), 457–481."
    ),
    "Kish, 1965": "Kish, L. (1965). Survey Sampling. Wiley.",
    "Marbac and Sedki, 2017": (
        "Marbac, M. and Sedki, M. (2017). Variable selection for model-based clustering using the "
        "integrated complete-data likelihood. Statistics and Computing, 27(4), 1049–1063."
    ),
    "Marbac, Sedki and Patin, 2020": (
        "Marbac, M., Sedki, M. and Patin, E. (2020). Variable selection for mixed data clustering: "
        "application in human population genomics. Journal of Classification, 37(1), 124–142."
    ),
    "McLachlan, 1987": (
        "McLachlan, G. J. (1987). On bootstrapping the likelihood ratio test statistic for the "
        "number of components in a normal mixture. Applied Statistics, 36(3), 318–324."
    ),
    "Newman and Girvan, 2004": (
        "Newman, M. E. J. and Girvan, M. (2004). Finding and evaluating community structure in "
        "networks. Physical Review E, 69(2), 026113."
    ),
    "Rousseeuw, 1987": (
        "Rousseeuw, P. J. (1987). Silhouettes: a graphical aid to the interpretation and "
        "validation of cluster analysis. Journal of Computational and Applied Mathematics, 20, "
        "53–65."
    ),
    "Schwarz, 1978": (
        "Schwarz, G. (1978). Estimating the dimension of a model. The Annals of Statistics, 6(2), "
        "461–464."
    ),
    "von Luxburg, 2007": (
        "von Luxburg, U. (2007). A tutorial on spectral clustering. Statistics and Computing, "
        "17(4), 395–416."
    ),
}


def cited_in(paragraph: str) -> list[str]:
    return [full for short, full in REFERENCES.items() if short in paragraph]
