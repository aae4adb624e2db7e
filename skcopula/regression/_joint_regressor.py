"""Regression of several outcomes at once."""

from typing import Any

from sklearn.base import RegressorMixin

from .._reading.arguments import central_levels, check_levels
from .._runtime import Array
from ._joint_base import JointModel


class JointRegressor(RegressorMixin, JointModel):
    r"""Regress several outcomes on covariates, with a copula for what the covariates leave.

    .. math:: P(Y_1 \le y_1, \dots, Y_d \le y_d \mid x) = C(F_1(y_1 \mid x), \dots, F_d(y_d \mid x))

    Each margin :math:`F_j` is a regression of its own. The model includes seemingly unrelated
    regressions, the multivariate probit, Heckman's selection model, two-part models and correlated
    counts. :meth:`score` is the mean log-likelihood, and not R².

    Parameters
    ----------
    margins : str, estimator, or dict of those by outcome, default="auto"
        A family: "normal", "log_normal", "gamma", "beta", "probit", "logit", "ordered_probit",
        "poisson", "negative_binomial", "hurdle_log_normal" or "hurdle_gamma". "auto" takes the one
        with the least BIC, of those that suit the values. Or any scikit-learn regressor or
        classifier, around whose out-of-fold predictions a distribution is fitted.
    covariates : list of columns, formula, or dict of those by outcome, optional
        By default, all of X. A formula is such as ``"age + I(age**2) + arm * womens"``, and calls
        the columns of an array x0, x1, ... Text gets a dummy for each level but the first.
    observed_if : dict, optional
        ``{"wage": "works"}`` says that wage is seen only where the outcome works is positive, and
        corrects for that selection. Predictions of wage are then for everyone, unless ``given``
        says otherwise.
    copula : {"gaussian", "student", "independence"}, default="gaussian"
        The dependence that the covariates leave. The Student copula also lets outcomes be extreme
        together, and takes 10 to 100 times as long.
    df : float or "auto", default="auto"
        The Student copula's degrees of freedom. "auto" estimates them, between 2 and 200.
    method : {"auto", "two_stage", "ml"}, default="auto"
        "two_stage" fits each margin alone, and then each correlation, with sandwich standard
        errors. It needs values to be missing for reasons that only the covariates explain. "ml"
        maximises the full likelihood of up to 20 outcomes, with errors from the observed
        information. It also allows missingness to depend on the observed outcomes. "auto" is "ml"
        under ``observed_if``, and otherwise "two_stage".
    l2 : float, default=0.0
        The total log-likelihood is penalised by this times the sum of squared slopes of
        standardised features. A normal or log-normal outcome is standardised too.
    cv : int, splitter or iterable, default=5
        The folds whose held-out predictions calibrate a margin that is an estimator. A number of
        folds are shuffled.
    max_samples : int, "auto" or None, default="auto"
        The most rows that the second stage uses, for the correlations and for their part of
        ``log_likelihood_``. Their standard errors allow for that, and margins use all rows.
        "auto" is 2,000,000 over the number of pairs and at least 20,000, or a tenth of that for the
        Student copula. None uses all rows.
    max_iter : int, default=300
        The most steps of each search.
    tol : float or "auto", default="auto"
        A search stops at a step that adds less than this to the mean log-likelihood of a row.
    n_jobs : int, optional
        The number of workers, as in joblib. Results do not depend on it.
    random_state : int, Generator or RandomState, optional
        Seeds draws, folds, subsamples, and the margins' estimators that have no seed.
    verbose : int, default=0
        If positive, show progress bars.

    Attributes
    ----------
    coef_ : dict of Series
        The intercept and slopes, for each outcome whose margin is a family.
    correlation_ : ndarray of shape (n_outcomes, n_outcomes)
        The correlations of the latent variables, given the covariates.
    margins_ : dict
        By outcome, the family's name, or the fitted estimator.
    df_ : float
        The copula's degrees of freedom: inf unless it is a Student copula.
    method_ : str
        "two_stage" or "ml".
    log_likelihood_, aic_, bic_ : float
        Of the training rows. If a margin is an estimator, the log-likelihood is out of fold, and
        the criteria are NaN.
    maxima_ : DataFrame
        The log-likelihood and correlations at each maximum that was found. The first is the fit.
    n_iter_ : int
        The steps of the longest search.
    converged_ : bool
        Whether all searches met their stopping rule.
    n_features_in_ : int
        The number of columns of X.
    feature_names_in_ : ndarray of shape (n_features,)
        Their names, if all are strings.

    See Also
    --------
    JointClassifier : For sets of labels.
    CopulaRegressor : For one outcome, and features that may be incomplete.

    References
    ----------
    Heckman, J. J. (1979). Sample selection bias as a specification error. *Econometrica* 47(1),
    153-161.

    Joe, H. (2005). Asymptotic efficiency of the two-stage estimation method for copula-based
    models. *Journal of Multivariate Analysis* 94(2), 401-419.

    Examples
    --------
    >>> from skcopula import JointRegressor
    >>> from skcopula.datasets import load_penguins
    >>> birds = load_penguins().dropna()
    >>> X, y = birds[["species", "sex"]], birds[["flipper_length_mm", "body_mass_g"]]
    >>> model = JointRegressor("normal").fit(X, y)
    >>> print(model.correlation_[0, 1].round(2))
    0.36
    >>> model.average_effect(X, "sex", ("female", "male")).estimate.round().tolist()
    [7.0, 668.0]
    """

    score = JointModel.score

    def predict(self, X: Any, given: Any = None) -> Array:
        """Compute each outcome's mean.

        Parameters
        ----------
        X : array-like, sparse matrix or frame of shape (n_samples, n_features)
            The covariates.
        given : frame, array-like or dict, optional
            What is known of the outcomes: a table of some or all of them, with NaN where a value
            is unknown. A dict has a value, a column or a closed range ``(low, high)`` by outcome.

        Returns
        -------
        ndarray of shape (n_samples, n_outcomes), or (n_samples,) if y had one dimension
            Text levels count as 0, 1, ..., so the mean of a yes/no outcome is a probability. A
            value that is given is returned as it is. Around a regressor of a continuous outcome,
            the mean is its prediction, but not below 0 if no outcome was.
        """
        model, table, known = self._read(X, given)
        return self._as_y(model.means(table, known))

    def predict_quantiles(self, X: Any, q: Any, given: Any = None) -> Array:
        """Compute quantiles of each outcome.

        Parameters
        ----------
        X : array-like, sparse matrix or frame of shape (n_samples, n_features)
            The covariates.
        q : float or array-like of float
            The levels, such as ``[0.1, 0.5, 0.9]``.
        given : frame, array-like or dict, optional
            What is known of the outcomes, as in :meth:`predict`.

        Returns
        -------
        ndarray of shape (n_samples, n_outcomes, len(q))
            If y had one dimension, the middle axis is left out.
        """
        model, table, known = self._read(X, given)
        return self._as_y(model.quantiles(table, check_levels(q), known))

    def predict_interval(
        self, X: Any, level: float = 0.9, given: Any = None
    ) -> tuple[Array, Array]:
        """Compute a central prediction interval for each outcome.

        Parameters
        ----------
        X : array-like, sparse matrix or frame of shape (n_samples, n_features)
            The covariates.
        level : float, default=0.9
            The probability to cover, for each outcome on its own. The ends of a discrete outcome's
            interval are levels, so it covers at least this much.
        given : frame, array-like or dict, optional
            What is known of the outcomes, as in :meth:`predict`.

        Returns
        -------
        lower, upper : ndarray of shape (n_samples, n_outcomes)
        """
        ends = self.predict_quantiles(X, central_levels(level), given)
        return ends[..., 0], ends[..., 1]

    def __sklearn_tags__(self) -> Any:
        tags = super().__sklearn_tags__()
        tags.regressor_tags.poor_score = True  # the checks expect an R² above 0.5
        return tags
