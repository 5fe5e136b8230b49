"""Analyses for `client.compute_analyses`, under the names of the parameters or columns."""

from collections.abc import Sequence
from typing import Any

import pandas as pd
import torch
from ax.analysis.analysis import Analysis
from ax.analysis.plotly.plotly_analysis import PlotlyAnalysisCard, create_plotly_analysis_card

from botorch_sparsekg import plots
from botorch_sparsekg._model import SparseAdditiveModel
from botorch_sparsekg._tables.columns import find_column, listing
from botorch_sparsekg.ax._features import PoolFeatures
from botorch_sparsekg.ax._fits import Fits
from botorch_sparsekg.ax._internals import adapter_of
from botorch_sparsekg.ax._results import inclusion_by_name
from botorch_sparsekg.plots._features import Features


class _ModelPlot(Analysis):
    metric_name: str | None

    def validate_applicable_state(
        self, experiment: Any = None, generation_strategy: Any = None, adapter: Any = None
    ) -> str | None:
        try:
            self._signature(experiment, generation_strategy)
        except ValueError as error:
            return str(error)
        return None

    def _metric(self, experiment: Any) -> str:
        if self.metric_name is not None:
            return self.metric_name
        if experiment is None or experiment.optimization_config is None:
            raise ValueError("Give a metric_name, or call configure_optimization first.")
        return experiment.optimization_config.objective.metric_names[0]

    def _signature(self, experiment: Any, strategy: Any) -> str:
        outcomes, name = adapter_of(strategy, tracking=True).outcomes, self._metric(experiment)
        if name not in (metrics := strategy.experiment.metrics):
            raise ValueError(f"metric_name {name!r} is not among {listing(list(metrics))}.")
        if metrics[name].signature not in outcomes:
            raise ValueError(f"Too few completed trials report {name!r} so far.")
        return metrics[name].signature

    def _fitted(self, experiment: Any, strategy: Any) -> tuple[str, SparseAdditiveModel, Fits]:
        generator = adapter_of(strategy, tracking=True).generator
        model = generator.model(self._signature(experiment, strategy))
        return self._metric(experiment), model, generator.fits


class InclusionPlot(_ModelPlot):
    """The probability that each feature and interaction affects a metric.

    Args:
        metric_name: By default the first of the objective.
        top: How many to draw. The card's `df` has them all.
    """

    def __init__(self, metric_name: str | None = None, *, top: int = 12) -> None:
        self.metric_name, self.top = metric_name, top

    def compute(
        self, experiment: Any = None, generation_strategy: Any = None, adapter: Any = None
    ) -> PlotlyAnalysisCard:
        metric, model, fits = self._fitted(experiment, generation_strategy)
        ranked = inclusion_by_name(model, fits).sort_values(ascending=False, kind="stable")
        pool = fits.features.reference if isinstance(fits.features, PoolFeatures) else None
        return create_plotly_analysis_card(
            name=type(self).__name__,
            title=f"What affects {metric}",
            subtitle="The posterior probability that each term belongs in the model.",
            df=ranked.rename_axis("term").reset_index(),
            fig=plots.inclusion(model, fits.features.columns, pool, top=self.top),
        )


class ComponentPlot(_ModelPlot):
    """Each feature's own effect on a metric, centred, with a 95% band.

    Args:
        metric_name: By default the first of the objective.
        features: Names to draw; by default the six most likely to matter.
    """

    def __init__(
        self, metric_name: str | None = None, *, features: Sequence[str] | None = None
    ) -> None:
        self.metric_name = metric_name
        self.features = [features] if isinstance(features, str) else features

    @torch.no_grad()
    def compute(
        self, experiment: Any = None, generation_strategy: Any = None, adapter: Any = None
    ) -> PlotlyAnalysisCard:
        metric, model, fits = self._fitted(experiment, generation_strategy)
        columns, reference = fits.features.columns, fits.features.reference
        names, known = [column.name for column in columns], Features(model, columns, reference)
        if self.features is None:
            ranked = model.inclusion_probabilities.argsort(descending=True, stable=True).tolist()
            chosen = list(dict.fromkeys(j for group in ranked for j in model.groups[group]))[:6]
        else:
            chosen = [names.index(find_column(name, names)) for name in self.features]
        curves = []
        for j in chosen:
            grid = known.grid(j, 60)
            mean, sd = model.component(j, torch.from_numpy(grid))
            values = known.level_names(j, grid) if known.is_categorical(j) else known.shown(j, grid)
            curve = {"feature": names[j], "value": values, "effect": mean.numpy(), "sd": sd.numpy()}
            curves.append(pd.DataFrame(curve))
        return create_plotly_analysis_card(
            name=type(self).__name__,
            title=f"How each feature affects {metric}",
            subtitle="Centred effects with 95% bands. Points are data less the other effects.",
            df=pd.concat(curves, ignore_index=True),
            fig=plots.components(model, columns, reference, features=chosen, outcome=metric),
        )
