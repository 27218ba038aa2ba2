"""What the charts leave in view."""

import re

import numpy as np
import pyarrow as pa
from scipy.stats import poisson

from sketchbound.report.comparison_charts import copy_number_chart


def test_the_assemblys_peak_is_in_view_beyond_a_larger_one():
    counts = np.arange(1, 200)
    tokens = np.append(9e6 * poisson.pmf(counts, 8), 1e5 * poisson.pmf(counts, 90)).astype(int)
    columns = {"count_first": np.tile(counts, 2), "count_second": np.repeat([0, 1], counts.size)}
    chart = copy_number_chart(pa.table(columns | {"tokens": tokens}), 3)
    across = chart[: chart.index("count in the reads")]
    assert 120 <= max(map(int, re.findall(r">(\d+)</text>", across))) <= 300
