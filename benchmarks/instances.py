"""The published instances, read as cost matrices."""

import csv
from dataclasses import dataclass
from functools import lru_cache

import numpy as np
from scipy.sparse.csgraph import shortest_path
from scipy.spatial.distance import cdist

from benchmarks.common import DATA


@dataclass(frozen=True)
class Instance:
    family: str
    name: str
    k: int | None
    value: float
    proven: bool

    @property
    def matrix(self) -> np.ndarray:
        return _read(self.family, self.name)[0]

    @property
    def opening_cost(self) -> np.ndarray | None:
        return _read(self.family, self.name)[1]


def published(family: str) -> list[Instance]:
    with (DATA / "benchmarks" / "optima.csv").open() as file:
        return [
            Instance(
                family,
                row["instance"],
                int(row["p"] or 0) or None,
                float(row["value"]),
                row["proven"] == "yes",
            )
            for row in csv.DictReader(file)
            if row["set"] == family
        ]


@lru_cache(maxsize=1)
def _read(family: str, name: str) -> tuple[np.ndarray, np.ndarray | None]:
    text = (DATA / "benchmarks" / family / f"{name}.{'tsp' if family == 'tsplib' else 'txt'}").read_text()
    return {"pmed": _pmed, "uncap": _uncap, "tsplib": _tsplib}[family](text)


def _pmed(text: str) -> tuple[np.ndarray, None]:
    (nodes, _, _), *edges = np.array(text.split(), int).reshape(-1, 3)
    length = np.zeros((nodes, nodes))
    for i, j, cost in edges:  # in order, because the last of duplicate edges counts
        length[i - 1, j - 1] = length[j - 1, i - 1] = cost
    return shortest_path(length, method="D"), None


def _uncap(text: str) -> tuple[np.ndarray, np.ndarray]:
    words = text.split()
    sites, clients = int(words[0]), int(words[1])
    costs = np.array(words[2 + 2 * sites :], float).reshape(clients, sites + 1)[:, 1:]
    return np.ascontiguousarray(costs), np.array(words[3 : 2 + 2 * sites : 2], float)


def _tsplib(text: str) -> tuple[np.ndarray, None]:
    words = text.split("NODE_COORD_SECTION")[1].replace("EOF", "").split()
    points = np.array(words, float).reshape(-1, 3)[:, 1:]
    distance = cdist(points, points)
    return np.floor(distance, out=distance), None
