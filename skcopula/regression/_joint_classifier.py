"""Multi-label classification with dependent labels."""

from typing import Any

import numpy as np
from sklearn.base import ClassifierMixin

from .._numerics.tally import is_whole
from .._runtime import Array, show
from ._estimation.data import TrainingRows
from ._joint_base import JointModel
from ._label_sets import likeliest_labels
from ._model import JointRegression

_BINARY_MARGINS = ("auto", "probit", "logit")


class JointClassifier(ClassifierMixin, JointModel):
    r"""Predict several yes/no outcomes together: the multivariate probit, with any margins.

    .. math:: Y_j = 1 \iff Z_j > \Phi^{-1}(1 - p_j(x)), \qquad Z \sim N(0, R)

    Each :math:`p_j` is a binary regression or a classifier. :meth:`score` is the mean
    log-likelihood of the sets of labels, and not the accuracy.

    Parameters
    ----------
    margins : {"auto", "probit", "logit"}, estimator, or dict of those by outcome, default="auto"
        "auto" is the probit. A scikit-learn classifier's probabilities are calibrated on its
        out-of-fold predictions.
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
    classes_ : ndarray of shape (n_outcomes, 2), or (2,) if y had one dimension
        The two levels of each outcome.

    See Also
    --------
    JointRegressor : For outcomes of any kind.
    sklearn.multioutput.ClassifierChain : Often likelier, but with no correlations to read.

    References
    ----------
    Ashford, J. R. and Sowden, R. R. (1970). Multi-variate probit analysis. *Biometrics* 26(3),
    535-546.

    Examples
    --------
    >>> from skcopula import JointClassifier
    >>> from skcopula.datasets import load_penguins
    >>> birds = load_penguins().dropna()
    >>> y = birds[["bill_length_mm", "flipper_length_mm"]] > [45, 200]
    >>> model = JointClassifier(covariates=["body_mass_g"]).fit(birds, y)
    >>> model.predict(birds[:1]).tolist()
    [[False, False]]
    """

    score = JointModel.score

    @property
    def classes_(self) -> Array:
        """The two levels of each outcome."""
        model = self._model
        pairs = zip(model.outcomes.columns, _levels(model).T, strict=True)
        classes = [np.array(column.decode(levels).tolist()) for column, levels in pairs]
        if model.outcomes.is_vector:
            return classes[0]
        return np.array(
            classes, None if len({each.dtype.kind for each in classes}) == 1 else object
        )

    def predict(self, X: Any, given: Any = None) -> Array:
        """Choose the likeliest set of labels, which need not be each label's likelier value.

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
            From a beam search, which is exact for up to five labels, and whenever the likeliest
            set has a probability above 1 / 16.
        """
        model, table, known = self._read(X, given)
        low, high = _levels(model)
        values = np.where(likeliest_labels(model, table, known), high, low)
        pairs = zip(model.outcomes.columns, values.T, strict=True)
        columns = [column.decode(cells).to_numpy() for column, cells in pairs]
        return self._as_y(np.column_stack(columns))

    def predict_proba(self, X: Any, given: Any = None) -> Array:
        """Compute each label's probability.

        Parameters
        ----------
        X : array-like, sparse matrix or frame of shape (n_samples, n_features)
            The covariates.
        given : frame, array-like or dict, optional
            What is known of the outcomes, as in :meth:`predict`.

        Returns
        -------
        ndarray of shape (n_samples, n_outcomes)
            The probability of the second of each outcome's ``classes_``. If y had one dimension,
            the shape is (n_samples, 2), with a column for each class.
        """
        model, table, known = self._read(X, given)
        low, high = _levels(model)
        p = np.clip((model.means(table, known) - low) / (high - low), 1e-15, 1 - 1e-15)
        return np.hstack([1 - p, p]) if model.outcomes.is_vector else p

    def __sklearn_tags__(self) -> Any:
        tags = super().__sklearn_tags__()
        tags.classifier_tags.multi_class, tags.classifier_tags.multi_label = False, True
        tags.classifier_tags.poor_score = True  # the checks expect each label to be chosen alone
        return tags

    def _check_outcomes(self, data: TrainingRows) -> None:
        entries = data.outcomes.entries(self.margins, "margins", "auto")
        for name, y, entry in zip(data.outcomes.names, data.y.T, entries, strict=True):
            if (values := np.unique(y[~np.isnan(y)])).size > 2:
                kind = "multiclass" if is_whole(values).all() else "continuous"
                raise ValueError(
                    f"Only binary classification is supported. Outcome {name!r} is {kind}, with "
                    f"{values.size:,} values such as {show(values[-1])}. Make it yes/no, as with "
                    "y > 0, or use JointRegressor."
                )
            if values.size == 1 and values[0] not in (0, 1):
                raise ValueError(
                    f"Outcome {name!r} has one class, {show(values[0])}, so the other is unknown. "
                    "Code it as 0 and 1, or drop it."
                )
            if isinstance(entry, str) and entry not in _BINARY_MARGINS:
                raise ValueError(
                    f"The margin of {name!r} is {entry!r}. Use one of {list(_BINARY_MARGINS)} or a "
                    "classifier, or use JointRegressor."
                )


def _levels(model: JointRegression) -> Array:
    """The two values of each outcome, of shape (2, n_outcomes)."""
    return np.transpose([margin.family.levels for margin in model.margins])
