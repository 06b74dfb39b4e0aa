"""The works that reports cite. tests/references/citations.md says where each was confirmed."""

import re

WORKS = {
    "Barnard and Rubin 1999": "Barnard, J. and Rubin, D. B. (1999). Small-sample degrees of freedom with "
    "multiple imputation. Biometrika, 86, 948-955.",
    "Benjamini and Hochberg 1995": "Benjamini, Y. and Hochberg, Y. (1995). Controlling the false discovery "
    "rate: a practical and powerful approach to multiple testing. Journal of the Royal Statistical Society "
    "B, 57, 289-300.",
    "Carpenter et al. 2003": "Carpenter, J. R., Goldstein, H. and Rasbash, J. (2003). A novel bootstrap "
    "procedure for assessing the relationship between class size and achievement. Applied Statistics, 52, "
    "431-443.",
    "Egger et al. 1997": "Egger, M., Davey Smith, G., Schneider, M. and Minder, C. (1997). Bias in "
    "meta-analysis detected by a simple, graphical test. British Medical Journal, 315, 629-634.",
    "Goldstein et al. 2000": "Goldstein, H., Yang, M., Omar, R., Turner, R. and Thompson, S. (2000). "
    "Meta-analysis using multilevel models with an application to the study of class size effects. "
    "Applied Statistics, 49, 399-412.",
    "Goldstein et al. 2008": "Goldstein, H., Kounali, D. and Robinson, A. (2008). Modelling measurement "
    "errors and category misclassifications in multilevel models. Statistical Modelling, 8, 243-261.",
    "Hedges 2007": "Hedges, L. V. (2007). Effect sizes in cluster-randomized designs. Journal of "
    "Educational and Behavioral Statistics, 32, 341-370.",
    "Hedges and Olkin 1985": "Hedges, L. V. and Olkin, I. (1985). Statistical Methods for Meta-Analysis. "
    "Academic Press.",
    "Higgins and Thompson 2002": "Higgins, J. P. T. and Thompson, S. G. (2002). Quantifying heterogeneity "
    "in a meta-analysis. Statistics in Medicine, 21, 1539-1558.",
    "Huang and Wand 2013": "Huang, A. and Wand, M. P. (2013). Simple marginally noninformative prior "
    "distributions for covariance matrices. Bayesian Analysis, 8, 439-452.",
    "Johnson and Rust 1992": "Johnson, E. G. and Rust, K. F. (1992). Population inferences and variance "
    "estimation for NAEP data. Journal of Educational Statistics, 17, 175-190.",
    "Knapp and Hartung 2003": "Knapp, G. and Hartung, J. (2003). Improved tests for a random effects "
    "meta-regression with a single covariate. Statistics in Medicine, 22, 2693-2710.",
    "Li et al. 1991": "Li, K. H., Raghunathan, T. E. and Rubin, D. B. (1991). Large-sample significance "
    "levels from multiply imputed data using moment-based statistics and an F reference distribution. "
    "Journal of the American Statistical Association, 86, 1065-1073.",
    "Longford 1992": "Longford, N. T. (1992). Comparison of efficiency of jackknife and variance component "
    "estimators of standard errors. Report RR-92-24, Educational Testing Service.",
    "Rabe-Hesketh and Skrondal 2006": "Rabe-Hesketh, S. and Skrondal, A. (2006). Multilevel modelling of "
    "complex survey data. Journal of the Royal Statistical Society A, 169, 805-827.",
    "Reiter 2007": "Reiter, J. P. (2007). Small-sample degrees of freedom for multi-component significance "
    "tests with multiple imputation for missing data. Biometrika, 94, 502-508.",
    "Rubin 1987": "Rubin, D. B. (1987). Multiple Imputation for Nonresponse in Surveys. Wiley.",
    "Vehtari et al. 2021": "Vehtari, A., Gelman, A., Simpson, D., Carpenter, B. and Bürkner, P.-C. (2021). "
    "Rank-normalization, folding, and localization: an improved R-hat for assessing convergence of MCMC. "
    "Bayesian Analysis, 16, 667-718.",
    "von Hippel and Bartlett 2021": "von Hippel, P. T. and Bartlett, J. W. (2021). Maximum likelihood "
    "multiple imputation: faster imputations and consistent standard errors without posterior draws. "
    "Statistical Science, doi:10.1214/20-STS793.",
    "Wang et al.": "Wang, X., Reiser, M., Wilcox, J. and Gray, S. (no date). A comparison of bootstrap "
    "methods for mixed model analysis of longitudinal data.",
    "Woodruff 1952": "Woodruff, R. S. (1952). Confidence intervals for medians and other position measures. "
    "Journal of the American Statistical Association, 47, 635-646.",
}


def works_cited(text: str) -> list[str]:
    """The references for a text's citations, which may be written Rubin (1987) or (Rubin 1987)."""
    plain = re.sub(r"\((?=\d{4}\))", "", text)
    return [work for citation, work in WORKS.items() if citation in plain]
