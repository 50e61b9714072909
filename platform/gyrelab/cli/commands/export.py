"""Write the results of a study, or of `gyrelab compare`, for a paper or another tool.

  gyrelab export results/quickstart --format latex reference=pso
  gyrelab export MLFLOW_RUN_ID --format ioh output=ioh-data

Formats: latex (tables), pdf (figures), csv (trials, traces, statistics), ioh (IOHprofiler).
Keys: output (default: OUTPUT/export/FORMAT), reference (the algorithm that LaTeX's marks of
significance compare with; default: the leader), tracking.uri.
"""

import argparse

from gyrelab.base.values import as_path
from gyrelab.cli.arguments import read_options
from gyrelab.console.terminal import Terminal


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("source", metavar="OUTPUT|MLFLOW_RUN_ID")
    parser.add_argument(
        "--format", required=True, type=str.lower, choices=["ioh", "csv", "latex", "pdf"]
    )
    parser.add_argument("options", nargs="*", default=[], metavar="key=value")


def execute(arguments: argparse.Namespace, terminal: Terminal) -> int:
    options = read_options(arguments.options, ("output", "reference", "tracking.uri"))
    from gyrelab.workflows.export import export_results

    export_results(
        arguments.source,
        arguments.format,
        terminal,
        output=as_path(options["output"]) if options.get("output") else None,
        reference=options.get("reference"),
        tracking_uri=options.get("tracking.uri"),
    )
    return 0
