"""python -m benchmarks.speed [engine] [wide] [graphs] [files] …"""

import sys

from benchmarks.speed import binning, daemon, dense, engine, formatter, simplex, sizes, sizing

PARTS = {
    "engine": engine.rows,
    "simplex": simplex.rows,
    "formatter": formatter.rows,
    "wide": sizes.wide,
    "dense": dense.rows,
    "graphs": sizes.graphs,
    "files": sizes.files,
    "daemon": daemon.one_stream,
    "streams": daemon.many_streams,
    "sizing": sizing.rows,
    "members": daemon.members,
    "bin": binning.rows,
}

print("| work | measured | peer | ratio |\n|---|---|---|---|")
for name in sys.argv[1:] or PARTS:
    for row in PARTS[name]():
        print("| " + " | ".join(row) + " |", flush=True)
