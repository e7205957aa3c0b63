import pytest
from design.study import make_study


@pytest.fixture
def data():
    return make_study()
