"""A scheme that learns: it predicts the next matrix from the last few, and balances for that.

swanbed evaluate net.csv week.csv --scheme smore --scheme examples/predict.py \\
    --sees previous --matrices 1440:2016
"""

import numpy as np

import swanbed

LAGS = 6
ENOUGH = 4 * LAGS  # matrices to train on


class Predictor:
    """Each flow's next demand is a weighted sum of its last `LAGS`, with one set of weights."""

    def __init__(self) -> None:
        self.weights: np.ndarray | None = None

    def predict(self, problem: swanbed.Problem) -> dict[swanbed.Flow, float]:
        """It trains once, on all that came before. Until it can, it takes the demands as told."""
        flows = list(problem.demands)
        if len(problem.history) < ENOUGH:
            return dict(problem.demands)
        past = problem.history if self.weights is None else problem.history[-LAGS:]
        mbps = np.array([[demands.get(flow, 0.0) for flow in flows] for demands in past])
        if self.weights is None:
            windows = np.lib.stride_tricks.sliding_window_view(mbps, LAGS + 1, axis=0)
            rows = windows.reshape(-1, LAGS + 1)
            self.weights = np.linalg.lstsq(rows[:, :-1], rows[:, -1], rcond=None)[0]
        return dict(zip(flows, (self.weights @ mbps[-LAGS:]).clip(min=0).tolist(), strict=True))

    def allocate(self, problem: swanbed.Problem) -> swanbed.Allocation:
        """The splits that would load the busiest link least, if the prediction came true."""
        tunnels = [path for paths in problem.tunnels.values() for path in paths]
        best = swanbed.solve(
            problem.topology, self.predict(problem), "tm", paths=tunnels
        ).allocation
        allocation: swanbed.Allocation = {}
        for flow, demand in problem.demands.items():
            weights = problem.pinned.get(flow) or best[flow]
            if not (total := sum(weights.values())):
                weights, total = dict.fromkeys(problem.tunnels[flow.pair][:1], 1.0), 1.0
            allocation[flow] = {path: demand * weight / total for path, weight in weights.items()}
        return allocation


SCHEME = swanbed.Scheme(Predictor, paths="raecke", tunnels=4, rate_control=False)
