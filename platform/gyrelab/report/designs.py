"""Designs on a page."""

from collections.abc import Sequence

import pandas as pd

from gyrelab.analysis.designs import BestDesign
from gyrelab.report.page import Section, Table
from gyrelab.results.designs import Design


def design_tables(design: Design) -> list[pd.DataFrame]:
    return [pd.DataFrame(rows).rename(columns=str.capitalize) for rows in design.tables()]


def design_sections(designs: Sequence[BestDesign]) -> list[Section]:
    tables = []
    for problem, origin, design in designs:
        first, *more = design_tables(design)
        caption = f"The best value of any trial is {origin}."
        tables.append(Table(first, problem, caption, len(designs) > 3, problem=problem, more=more))
    return [Section("Best designs", tables=tables)] if tables else []
