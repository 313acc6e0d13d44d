import pytest

from tests.data.test_dates import in_engine


@pytest.fixture(params=["polars", "pandas", "lazy", "duckdb", "dask"])
def spell(request):
    """Turn a Polars frame into one of each library and engine in turn."""
    return lambda frame: in_engine(request.param, frame)
