"""Say how well a model fits its own rows, and predicts new ones."""

import numpy as np

from icfid._core.types import Frame
from icfid._data.frames.building import new_frame, with_index
from icfid._data.study.keys import Keys
from icfid._data.study.tidy import tidy
from icfid._likelihood.concordance import concordance
from icfid._likelihood.fitted import FittedModel
from icfid._results.regression.predicting import with_causes

_LEAST_HAZARD = 1e-300


def residuals(model: FittedModel) -> Frame:
    frame = model.frame
    cohort = frame.cohort
    if cohort.kept is None:
        raise ValueError(
            "A lazy frame's rows have no order. For residuals, collect it and fit that."
        )
    martingale = model.martingale_residuals()
    events = np.transpose(list(map(frame.is_event, frame.causes)))
    expected = np.maximum(events - martingale, _LEAST_HAZARD)
    squares = np.maximum(-2 * (martingale + events * np.log(expected)), 0.0)
    both = np.full((2, cohort.kept.size, events.shape[1]), np.nan)
    both[:, cohort.kept] = martingale, np.sign(martingale) * np.sqrt(squares)
    columns = {"martingale": both[0].ravel(), "deviance": both[1].ravel()}
    table = new_frame(with_causes(cohort, cohort.kept.size, columns), cohort.library)
    return with_index(table, cohort.row_labels)


def score(model: FittedModel, frame: Frame | None) -> Frame:
    judged = model.frame.like(frame)
    subjects = judged.subjects_in()
    figures = {
        "subjects": np.nan if subjects is None else subjects,
        "loglik": model.loglik_of(judged),
    }
    parts = []
    for cause, risks in zip(judged.causes, model.log_risks(judged).T, strict=True):
        rows = judged.rows.censored_but_for(judged.is_event(cause))
        is_known = np.isfinite(risks).all() or judged.cohort.causes is None
        parts.append(figures | {"concordance": concordance(rows, risks) if is_known else np.nan})
    return tidy(model.frame.cohort.causes or Keys({}, judged.cohort.library), parts)
