"""Measure the time and memory of loading networks, to show that both grow linearly with the file.

python scripts/benchmark_readers.py [EDGES ...]
"""

import argparse
import logging
import tempfile
import time
import tracemalloc
from pathlib import Path

import networkx as nx
import numpy as np
import pandas as pd

from cube.errors import notices
from cube.network import load_network
from cube.network.grid import lattice

REPEATS = 3
CASES = {
    "CSV with nodes": ("edges.csv", "nodes.csv"),
    "CSV, laid out": ("edges.csv", None),
    "CSV, semicolons, UTF-16": ("excel.csv", "nodes.csv"),
    "TNTP": ("net.tntp", "nodes.csv"),
    "GraphML": ("graph.graphml", None),
}


def write_files(folder: Path, n_edges: int) -> None:
    """Write one square lattice of about `n_edges` edges in every format, with 30 terminals."""
    side = round((1 + (1 + 2 * n_edges) ** 0.5) / 2)
    u, v, _ = lattice(side, side, diagonals=False)
    length = np.random.default_rng(0).uniform(0.5, 2, len(u)).round(4)
    edges = pd.DataFrame({"u": u + 1, "v": v + 1, "length": length})
    y, x = np.divmod(np.arange(side**2), side)
    nodes = pd.DataFrame({"x": x, "y": y}, pd.Index(np.arange(side**2) + 1, name="name"))
    edges.to_csv(folder / "edges.csv", index=False)
    edges.to_csv(folder / "excel.csv", index=False, sep=";", decimal=",", encoding="utf-16")
    nodes.to_csv(folder / "nodes.csv")
    nodes.sample(30, random_state=0)[[]].to_csv(folder / "terminals.csv")
    links = (
        f"\t{a}\t{b}\t900\t{c}\t1\t0.15\t4\t0\t0\t1\t;\n" for a, b, c in edges.to_numpy(object)
    )
    (folder / "net.tntp").write_text("<END OF METADATA>\n" + "".join(links))
    graph = nx.from_pandas_edgelist(edges, "u", "v", "length")
    nx.set_node_attributes(graph, nodes.to_dict("index"))
    nx.write_graphml(graph, folder / "graph.graphml")


def measure(path: Path) -> tuple[int, float, int]:
    """The edges, the least CPU seconds and the peak of allocated bytes of loading `path`."""
    seconds = []
    for _ in range(REPEATS):
        start = time.process_time()
        network = load_network(path)
        seconds.append(time.process_time() - start)
    # Tracing slows allocation, so it has a run of its own.
    tracemalloc.start()
    load_network(path)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    return network.n_edges, min(seconds), peak


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__.partition("\n")[0])
    parser.add_argument("edges", nargs="*", type=int, default=[10_000, 100_000])
    sizes = parser.parse_args().edges
    if min(sizes) < 100:
        parser.error("a size is at least 100 edges")
    notices.setLevel(logging.ERROR)
    print("| input | edges | CPU time (s) | peak memory (MB) | µs per edge | bytes per edge |")
    print("| --- | ---: | ---: | ---: | ---: | ---: |")
    for size in sizes:
        with tempfile.TemporaryDirectory() as name:
            write_files(Path(name), size)
            path = Path(name) / "network.toml"
            for case, (edges, nodes) in CASES.items():
                keys = {"edges": edges, "nodes": nodes, "terminals": "terminals.csv"}
                path.write_text("".join(f'{k} = "{file}"\n' for k, file in keys.items() if file))
                count, seconds, peak = measure(path)
                print(
                    f"| {case} | {count:,} | {seconds:.2f} | {peak / 1e6:.1f} "
                    f"| {seconds / count * 1e6:.1f} | {peak / count:,.0f} |"
                )


if __name__ == "__main__":
    main()
